//! One page that needs no network. The figures travel in it as JSON, and its scripts draw them; text from the target
//! reaches the document only as text nodes.

mod data;
mod timeline;

use super::view::Frames;
pub use data::Page;

const SCRIPTS: [&str; 10] = [
    include_str!("parts.js"),
    include_str!("charts.js"),
    include_str!("sizes.js"),
    include_str!("memory.js"),
    include_str!("flame.js"),
    include_str!("callers.js"),
    include_str!("sites.js"),
    include_str!("config.js"),
    include_str!("results.js"),
    include_str!("main.js"),
];

pub fn page(page: &Page) -> String {
    page_with(Frames::Own, page)
}

/// The page has every frame. `frames` is what it starts with, and what its findings are called by.
pub(crate) fn page_with(frames: Frames, page: &Page) -> String {
    // JSON has `<` only inside strings, where this escape means the same and cannot end the element.
    let data =
        serde_json::to_string(&data::Data::of(page, frames)).expect("every key is a string").replace('<', "\\u003c");
    format!(include_str!("page.html"), style = include_str!("style.css"), data = data, script = SCRIPTS.concat())
}
