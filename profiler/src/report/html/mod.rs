//! One page that needs no network. The figures travel in it as JSON, and its scripts draw them; text from the target
//! reaches the document only as text nodes.

mod data;

use crate::{profile::Profile, trial::Results};
use heapfit_config::Config;

/// What a page shows. The sections whose input is missing are left out.
#[derive(Clone, Copy, Default)]
pub struct Page<'a> {
    pub profile: Option<&'a Profile>,
    pub config: Option<&'a Config>,
    pub results: Option<&'a Results>,
}

const SCRIPTS: [&str; 8] = [
    include_str!("parts.js"),
    include_str!("charts.js"),
    include_str!("sizes.js"),
    include_str!("flame.js"),
    include_str!("sites.js"),
    include_str!("config.js"),
    include_str!("results.js"),
    include_str!("main.js"),
];

pub fn page(page: &Page) -> String {
    // JSON has `<` only inside strings, where this escape means the same and cannot end the element.
    let data = serde_json::to_string(&data::Data::of(page)).expect("every key is a string").replace('<', "\\u003c");
    format!(include_str!("page.html"), style = include_str!("style.css"), data = data, script = SCRIPTS.concat())
}
