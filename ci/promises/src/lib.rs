//! A sample of every stored format: how to make it, and how to read numbers from all its parts.
//!
//! The readers are programs written against the first release. They may be added to, never changed.

mod runs;
mod trained;

use std::path::Path;

/// The result of writing or reading a sample.
pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

type Action<T> = Box<dyn Fn(&Path) -> Outcome<T>>;

/// One stored file or folder.
pub struct Sample {
    /// Its name.
    pub name: String,
    /// Makes it.
    pub write: Action<()>,
    /// Opens it, and uses it in ways that draw no random numbers.
    pub read: Action<Vec<f64>>,
}

impl Sample {
    fn new(
        name: &str,
        write: impl Fn(&Path) -> Outcome<()> + 'static,
        read: impl Fn(&Path) -> Outcome<Vec<f64>> + 'static,
    ) -> Self {
        Self { name: name.to_owned(), write: Box::new(write), read: Box::new(read) }
    }

    /// A value that is stored through serde.
    fn json<T: serde::Serialize + serde::de::DeserializeOwned>(
        name: &str,
        make: impl Fn() -> opal_core::Result<T> + 'static,
        numbers: impl Fn(T) -> opal_core::Result<Vec<f64>> + 'static,
    ) -> Self {
        Self::new(
            &format!("{name}.json"),
            move |path| Ok(std::fs::write(path, serde_json::to_vec(&make()?)?)?),
            move |path| Ok(numbers(serde_json::from_slice(&std::fs::read(path)?)?)?),
        )
    }
}

/// All samples.
pub fn samples() -> Vec<Sample> {
    runs::samples().into_iter().chain(trained::samples()).collect()
}
