//! Writes a sample of every stored format to a new folder, with what each reads back as.

use std::collections::BTreeMap;
use std::path::PathBuf;

fn main() -> promises::Outcome<()> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("name the folder to make")?);
    std::fs::create_dir(&folder)?;
    let mut expected = BTreeMap::new();
    for sample in promises::samples() {
        let path = folder.join(&sample.name);
        (sample.write)(&path)?;
        expected.insert(sample.name, (sample.read)(&path)?);
    }
    Ok(std::fs::write(folder.join("expected.json"), serde_json::to_vec(&expected)?)?)
}
