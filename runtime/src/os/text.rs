//! Text on the stack, and messages on standard error.

use super::files::Descriptor;
use core::{ffi::CStr, fmt};

/// A string of at most `N - 1` bytes. What does not fit is dropped.
#[derive(Clone)]
pub struct Text<const N: usize> {
    bytes: [u8; N],
    length: usize,
}

impl<const N: usize> Text<N> {
    pub fn new() -> Self {
        Self { bytes: [0; N], length: 0 }
    }

    pub fn push(&mut self, more: &[u8]) -> &mut Self {
        for (slot, &byte) in self.bytes[..N - 1].iter_mut().skip(self.length).zip(more) {
            *slot = byte;
            self.length += 1;
        }
        self
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }
}

impl<const N: usize> fmt::Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}

/// Foreign bytes, shown so that they cannot break a line or steer a terminal.
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                fmt::Write::write_char(out, if character.is_control() { '?' } else { character })?;
            }
            chunk.invalid().iter().try_for_each(|_| out.write_str("?"))?;
        }
        Ok(())
    }
}

/// Writes one line in one call, so that lines from several processes do not mix.
pub fn say_to(file: &Descriptor, message: fmt::Arguments<'_>) {
    let mut line = Text::<1024>::new();
    let _ = fmt::write(&mut line, format_args!("heapfit: {message}"));
    line.bytes[line.length] = b'\n';
    file.write(&line.bytes[..=line.length]);
}

pub fn say(message: fmt::Arguments<'_>) {
    say_to(&Descriptor::STANDARD_ERROR, message);
}

#[cold]
pub fn fatal(message: fmt::Arguments<'_>) -> ! {
    say(message);
    // SAFETY: `abort` may be called at any time.
    unsafe { libc::abort() }
}
