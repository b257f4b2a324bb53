//! Saving and loading a network.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use opal_core::internal::check;
use opal_core::internal::stored::Version;
use opal_core::{BiasModel, Error, Result};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Network;
use crate::network::Weights;

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    format_version: Version<1>,
    weights: Cow<'a, Weights>,
    state: Cow<'a, [f64]>,
}

impl Stored<'_> {
    fn into_network(self) -> Result<Network> {
        let Weights { reservoir, readout, limits, .. } = &*self.weights;
        reservoir.validate()?;
        check::size("rows of the output weights", reservoir.units + 1, readout.rows())?;
        check::size("columns of the output weights", reservoir.scales.len(), readout.cols())?;
        check::size("limits of the outputs", readout.cols(), limits.len())?;
        let mut network = Network::from_weights(self.weights.into_owned());
        network.restore_state(&self.state)?;
        Ok(network)
    }
}

impl Serialize for Network {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Stored {
            format_version: Version,
            weights: Cow::Borrowed(&self.weights),
            state: Cow::Borrowed(self.state()),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Network {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Stored::deserialize(deserializer)?.into_network().map_err(de::Error::custom)
    }
}

impl Network {
    /// Writes the weights and the present state as versioned JSON. An existing file is replaced only
    /// by a whole new one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let write = || -> std::io::Result<()> {
            let folder = path
                .parent()
                .filter(|folder| !folder.as_os_str().is_empty())
                .unwrap_or(Path::new("."));
            // Made as any new file is, so that it gets the usual permissions.
            let mut file =
                tempfile::Builder::new().make_in(folder, |name| std::fs::File::create_new(name))?;
            file.write_all(&serde_json::to_vec(self)?)?;
            file.as_file().sync_all()?;
            file.persist(path).map(drop).map_err(|failure| failure.error)
        };
        write().map_err(|cause| Error::failed(format!("cannot write {}: {cause}", path.display())))
    }

    /// Reads a network from [`Self::save`]. It goes on exactly as the saved one would have.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = std::fs::read(path)
            .map_err(|cause| Error::invalid(path.display(), format!("cannot read it: {cause}")))?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        serde_json::from_slice(text).map_err(|cause| {
            Error::invalid(path.display(), format!("it is not a saved network: {cause}"))
        })
    }
}
