//! Why a file is not a config.

use alloc::string::String;
use core::fmt::{self, Display, Write};

/// Displays as one line: `line 3: cause; remedy`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    line: u32,
    message: String,
}

/// Returns an error at a line, with a message of the form `cause; remedy`.
macro_rules! refuse {
    ($line:expr, $($message:tt)+) => {
        return Err($crate::Error::new($line, format_args!($($message)+)))
    };
}
pub(crate) use refuse;

impl Error {
    #[cold]
    pub(crate) fn new(line: u32, message: fmt::Arguments) -> Self {
        Self { line, message: alloc::fmt::format(message) }
    }

    /// Counted from 1.
    pub fn line(&self) -> u32 {
        self.line
    }

    /// Displays as one line: `app.yaml:3: cause; remedy`.
    pub fn in_file(&self, name: impl Display) -> impl Display {
        fmt::from_fn(move |f| write!(OneLine(f), "{name}:{}: {}", self.line, self.message))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(OneLine(f), "line {}: {}", self.line, self.message)
    }
}

impl core::error::Error for Error {}

/// Whether a character is invisible, breaks a line or steers a terminal.
pub(crate) fn is_hidden(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{a0}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202f}' | '\u{2060}'..='\u{2069}')
        || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

/// The start of a text from the file, in backquotes.
pub(crate) fn excerpt(text: &str) -> impl Display {
    let (start, rest) = text.split_at(text.floor_char_boundary(40));
    fmt::from_fn(move |f| write!(f, "`{start}{}`", if rest.is_empty() { "" } else { "..." }))
}

/// `a, b or c`.
pub(crate) fn one_of<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    let count = names.len();
    names.enumerate().fold(String::new(), |list, (index, name)| match index {
        0 => list + name,
        _ if index + 1 == count => list + " or " + name,
        _ => list + ", " + name,
    })
}

struct OneLine<'a, 'b>(&'a mut fmt::Formatter<'b>);

impl Write for OneLine<'_, '_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|c| if is_hidden(c) { c.escape_default().fmt(self.0) } else { self.0.write_char(c) })
    }
}
