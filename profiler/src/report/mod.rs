//! Profiles and trial results, laid out for people and for other tools.

mod caveats;
pub mod comparison;
pub mod diff;
mod filter;
mod findings;
pub mod folded;
mod gap;
pub mod html;
pub mod json;
mod measures;
mod names;
mod output;
pub mod pprof;
mod retention;
mod shares;
mod terminal;
pub mod text;
mod threads;
mod view;
pub mod waste;

pub use filter::Filter;
pub use measures::Weight;
pub use output::{deliver, stream};
pub use terminal::Screen;
pub(crate) use view::Frames;
