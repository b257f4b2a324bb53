//! Files that are replaced whole or not at all.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use crate::{Error, Result};

/// How the name of a file begins until it is whole.
pub const UNFINISHED: &str = ".opal-unfinished-";

/// A new file beside the one that it will replace. Dropping it removes it.
pub struct Unfinished<'a> {
    file: NamedTempFile,
    target: &'a Path,
}

impl<'a> Unfinished<'a> {
    /// An empty file that is to replace `target`.
    pub fn create(target: &'a Path) -> Result<Self> {
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
        // Made as any new file is, so that it gets the usual permissions.
        let file = tempfile::Builder::new()
            .prefix(UNFINISHED)
            .make_in(folder.unwrap_or(Path::new(".")), |name| File::create_new(name));
        Ok(Self { file: file.map_err(|cause| unwritten(target, &cause))?, target })
    }

    /// Its name in the target's folder, which is ASCII.
    pub fn name(&self) -> &OsStr {
        self.file.path().file_name().unwrap_or_default()
    }

    /// Puts it in the target's place.
    pub fn finish(self) -> Result<()> {
        let Self { file, target } = self;
        file.as_file().sync_all().map_err(|cause| unwritten(target, &cause))?;
        file.persist(target).map(drop).map_err(|failure| unwritten(target, &failure.error))
    }
}

/// The error of a file that could not be written.
pub fn unwritten(path: &Path, cause: &std::io::Error) -> Error {
    Error::failed(format!("cannot write {}: {cause}", path.display()))
}

/// Has `write` fill a new file, which then takes the place of any at `path`.
pub fn replace(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> Result<()> {
    let unfinished = Unfinished::create(path)?;
    let mut out = BufWriter::new(unfinished.file.as_file());
    write(&mut out).and_then(|()| out.flush()).map_err(|cause| unwritten(path, &cause))?;
    drop(out);
    unfinished.finish()
}

/// Writes a value as JSON.
pub fn save(path: &Path, value: &impl Serialize) -> Result<()> {
    replace(path, |out| Ok(serde_json::to_writer(out, value)?))
}

/// Reads a value from JSON. `what` says what it should be.
pub fn load<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    let bytes = std::fs::read(path)
        .map_err(|cause| Error::invalid(path.display(), format!("cannot read it: {cause}")))?;
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    serde_json::from_slice(text).map_err(|cause| {
        Error::invalid(path.display(), format!("it is not a saved {what}: {cause}"))
    })
}
