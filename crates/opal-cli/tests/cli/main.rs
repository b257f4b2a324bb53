//! The command, run as a user runs it.

mod analyse;
mod experiments;
mod folder;
mod promises;
#[cfg(feature = "mpi")]
mod ranks;
mod resuming;
#[cfg(unix)]
mod simulators;
mod tables;

use folder::Folder;

impl Folder {
    #[track_caller]
    fn edit(&self, name: &str, old: &str, new: &str) {
        assert!(self.read(name).contains(old), "{name} has no {old}");
        self.write(name, self.read(name).replace(old, new));
    }

    #[track_caller]
    fn fail(&self, arguments: &str, status: i32, words: &[&str]) {
        let output = self.run(arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(status) && words.iter().all(|word| message.contains(word)),
            "{}: {message}",
            output.status
        );
    }

    fn column(&self, file: &str, name: &str) -> Vec<f64> {
        opal_io::Table::read(self.path(file))
            .and_then(|table| table.column(name))
            .expect("a column")
    }
}

fn number(summary: &serde_json::Value, path: &str) -> f64 {
    summary
        .pointer(path)
        .and_then(serde_json::Value::as_f64)
        .unwrap_or_else(|| panic!("no {path} in {summary}"))
}
