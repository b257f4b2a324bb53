//! Files that are replaced whole or not at all.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// How the name of a file begins until it is whole.
pub const UNFINISHED: &str = ".opal-unfinished-";

/// Has `write` fill a new file, which then takes the place of any at `path`.
pub fn replace(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> Result<()> {
    let attempt = || -> std::io::Result<()> {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // Made as any new file is, so that it gets the usual permissions.
        let file = tempfile::Builder::new()
            .prefix(UNFINISHED)
            .make_in(folder, |name| File::create_new(name))?;
        let mut out = BufWriter::new(file.as_file());
        write(&mut out)?;
        out.into_inner()?.sync_all()?;
        file.persist(path).map(drop).map_err(|failure| failure.error)
    };
    attempt().map_err(|cause| Error::failed(format!("cannot write {}: {cause}", path.display())))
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
