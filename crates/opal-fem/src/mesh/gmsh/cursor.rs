//! Reading the numbers of a Gmsh file, whether they are text or binary.

use std::str::FromStr;

use opal_core::{Error, Result};

pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    position: usize,
    /// The section being read, for errors.
    pub section: &'a str,
    pub binary: bool,
    pub swapped: bool,
    /// Whether counts and tags take eight bytes, as in format 4.
    pub wide: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        Self {
            bytes,
            position: 0,
            section: "MeshFormat",
            binary: false,
            swapped: false,
            wide: false,
        }
    }

    pub fn fault(&self, reason: impl std::fmt::Display) -> Error {
        let place = match self.binary {
            true => format!("byte {}", self.position),
            false => format!(
                "line {}",
                1 + self.bytes[..self.position].iter().filter(|&&byte| byte == b'\n').count()
            ),
        };
        Error::invalid(format!("${:.40}, {place}", self.section), reason)
    }

    fn truncated(&self) -> Error {
        self.fault("the file ends here; it is truncated")
    }

    /// The next word, if there is any.
    pub fn word(&mut self) -> Option<&'a str> {
        let rest = self.bytes[self.position..].trim_ascii_start();
        let len = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        self.position = self.bytes.len() - rest.len() + len;
        (len > 0).then(|| str::from_utf8(&rest[..len]).unwrap_or("\u{fffd}"))
    }

    /// The rest of the line, without its end.
    pub fn line(&mut self) -> &'a [u8] {
        let rest = &self.bytes[self.position..];
        let len =
            rest.iter().position(|&byte| byte == b'\n' || byte == b'\r').unwrap_or(rest.len());
        self.position +=
            (len + if rest[len..].starts_with(b"\r\n") { 2 } else { 1 }).min(rest.len());
        &rest[..len]
    }

    /// A number that is text in either kind of file.
    pub fn text<T: FromStr>(&mut self) -> Result<T> {
        let word = self
            .word()
            .filter(|_| self.position < self.bytes.len())
            .ok_or_else(|| self.truncated())?;
        word.parse().map_err(|_| self.fault(format!("expected a number, found `{word:.40}`")))
    }

    fn raw<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes =
            *self.bytes[self.position..].first_chunk::<N>().ok_or_else(|| self.truncated())?;
        self.position += N;
        if self.swapped {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub fn int(&mut self) -> Result<i32> {
        if self.binary { self.raw().map(i32::from_le_bytes) } else { self.text() }
    }

    pub fn real(&mut self) -> Result<f64> {
        if self.binary { self.raw().map(f64::from_le_bytes) } else { self.text() }
    }

    pub fn tag(&mut self) -> Result<u64> {
        match (self.binary, self.wide) {
            (false, _) => self.text(),
            (true, true) => self.raw().map(u64::from_le_bytes),
            (true, false) => self.raw().map(|bytes| u32::from_le_bytes(bytes).into()),
        }
    }

    /// The number of items that follow, which the rest of the file must have room for.
    pub fn count(&mut self) -> Result<u64> {
        let count = self.tag()?;
        self.plausible(count)
    }

    /// A count on a line of its own, as text.
    pub fn text_count(&mut self) -> Result<u64> {
        let count = self.text()?;
        self.line();
        self.plausible(count)
    }

    fn plausible(&self, count: u64) -> Result<u64> {
        let left = (self.bytes.len() - self.position) as u64;
        if count <= left {
            Ok(count)
        } else {
            Err(self.fault(format!("it claims {count} entries, but only {left} bytes follow; it is damaged or truncated")))
        }
    }

    /// Passes the end of the section, which comes next unless the section is `skipped`.
    pub fn close(&mut self, skipped: bool) -> Result<()> {
        let end = format!("$End{}", self.section);
        loop {
            match self.word() {
                Some(word) if word == end => return Ok(()),
                Some(_) if skipped => {}
                Some(word) if self.position < self.bytes.len() => {
                    return Err(
                        self.fault(format!("expected {end}, found `{word:.40}`; a count is wrong"))
                    );
                }
                _ => return Err(self.truncated()),
            }
        }
    }
}
