//! Runs that can be killed at any moment and resumed.

mod journal;

use std::fs::{self, OpenOptions};
use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use opal_core::internal::files;
use opal_core::internal::stored::Version;
use opal_core::{
    Cycle, Error, Estimate, History, Method, Notice, Observer, Result, Results, Snapshot,
};
use serde::{Deserialize, Serialize};

const FILE: &str = "checkpoint.json";

/// A hash that notices any change of one value. It guards against accidents, not against malice.
fn digest(start: u64, words: impl IntoIterator<Item = u64>) -> u64 {
    words.into_iter().fold(start, |hash, word| {
        (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29) ^ 1
    })
}

fn digest_bytes(bytes: &[u8]) -> u64 {
    digest(0, bytes.iter().map(|&byte| byte.into()))
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Progress {
    experiment: u64,
    /// How many rows of data may no longer change, and their digest.
    rows: (usize, u64),
    /// Which of two journals is in use, its cycles, its numbers, and their digest.
    journal: (bool, usize, usize, u64),
    reasons: Vec<Arc<str>>,
    warnings: Vec<Notice>,
    snapshot: Option<Snapshot>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format_version: Version<1>,
    digest: u64,
    progress: Progress,
}

/// An [`Observer`] that keeps a run's [`Results`], and saves them with the method's state about once a
/// second, or more rarely if saving is slow.
///
/// The results go to a journal that only grows, and `checkpoint.json` is then replaced in one move. A
/// kill or a full disk therefore leaves the last checkpoint whole.
pub struct Checkpoint {
    folder: PathBuf,
    progress: Progress,
    /// The digest of the data up to each row.
    rows: Vec<u64>,
    results: Results,
    due: Instant,
}

impl Checkpoint {
    /// A new run in `folder`. `experiment` is whatever must stay the same for a resume, and `rows` holds
    /// the data behind each observation. An older checkpoint stays until the first one of this run.
    pub fn new(
        folder: impl AsRef<Path>,
        experiment: &[u8],
        rows: impl IntoIterator<Item = impl IntoIterator<Item = f64>>,
    ) -> Self {
        let (folder, mut digests) = (folder.as_ref().to_owned(), vec![0]);
        for row in rows {
            digests.push(digest(digests[digests.len() - 1], row.into_iter().map(f64::to_bits)));
        }
        let older = files::load::<Stored>(&folder.join(FILE), "checkpoint")
            .is_ok_and(|stored| stored.progress.journal.0);
        let progress = Progress {
            experiment: digest_bytes(experiment),
            journal: (!older, 0, 0, 0),
            ..Progress::default()
        };
        Self {
            folder,
            progress,
            rows: digests,
            results: Results::new(History::Moments),
            due: Instant::now() + Duration::from_secs(1),
        }
    }

    /// Takes up the folder's checkpoint, if there is one, and puts a newly built `method` where it was.
    /// Rows may have been added since. A changed experiment, changed past rows or damage are refused.
    pub fn resume(&mut self, method: &mut dyn Method) -> Result<bool> {
        let path = self.folder.join(FILE);
        if !path.exists() {
            return Ok(false);
        }
        let refuse = |reason: &str| {
            Error::invalid(path.display(), format!("{reason}; run afresh, without resuming"))
        };
        let Stored { digest: expected, progress, .. } = files::load(&path, "checkpoint")?;
        let (second, cycles, numbers, journal_digest) = progress.journal;
        if expected != Self::digest_of(&progress)? {
            return Err(refuse("it is damaged"));
        }
        if progress.experiment != self.progress.experiment {
            return Err(refuse("the experiment has changed since it was written"));
        }
        if self.rows.get(progress.rows.0) != Some(&progress.rows.1) || cycles > progress.rows.0 {
            return Err(refuse(&format!(
                "the first {} rows of the data have changed since it was written",
                progress.rows.0
            )));
        }
        let bytes = fs::read(self.journal(second)).unwrap_or_default();
        let values: Vec<f64> = bytes
            .as_chunks()
            .0
            .iter()
            .take(numbers)
            .map(|&bytes| f64::from_le_bytes(bytes))
            .collect();
        if values.len() != numbers
            || digest(0, values.iter().map(|value| value.to_bits())) != journal_digest
        {
            return Err(refuse("its journal is damaged or truncated"));
        }
        let results =
            journal::decode(&values, cycles, method.problem().prior().layout(), &progress.reasons)?;
        progress.snapshot.iter().try_for_each(|snapshot| method.restore(snapshot))?;
        (self.results, self.progress) =
            (results.with_warnings(progress.warnings.clone()), progress);
        Ok(true)
    }

    /// The number of observations taken so far, before any resume too.
    pub fn done(&self) -> usize {
        self.results.innovations().len()
    }

    /// Saves now. From here on the first `rows` of the data, and any that are done, may not change.
    pub fn save(&mut self, method: &dyn Method, rows: usize) -> Result<()> {
        let (started, mut next, rows) = (
            Instant::now(),
            self.progress.clone(),
            rows.max(self.done()).max(self.progress.rows.0),
        );
        let digest = self
            .rows
            .get(rows)
            .ok_or_else(|| Error::size("rows of data", rows, self.rows.len() - 1))?;
        (next.rows, next.warnings, next.snapshot) =
            ((rows, *digest), self.results.warnings().to_vec(), Some(method.snapshot()));
        let path = self.journal(next.journal.0);
        self.append(&path, &mut next)
            .map_err(|cause| Error::failed(format!("cannot write {}: {cause}", path.display())))?;
        let stored =
            Stored { format_version: Version, digest: Self::digest_of(&next)?, progress: next };
        files::save(&self.folder.join(FILE), &stored)?;
        // The other journal belonged to an older run, if it exists at all.
        fs::remove_file(self.journal(!stored.progress.journal.0)).ok();
        self.progress = Progress { snapshot: None, ..stored.progress };
        self.due = Instant::now() + (10 * started.elapsed()).max(Duration::from_secs(1));
        Ok(())
    }

    /// Everything that the run has found.
    pub fn into_results(self) -> Results {
        self.results
    }

    fn journal(&self, second: bool) -> PathBuf {
        self.folder.join(if second { "checkpoint-b.journal" } else { "checkpoint-a.journal" })
    }

    fn digest_of(progress: &Progress) -> Result<u64> {
        serde_json::to_vec(progress).map(|bytes| digest_bytes(&bytes)).map_err(Error::failed)
    }

    fn append(&self, path: &Path, next: &mut Progress) -> std::io::Result<()> {
        let ((_, cycles, numbers, hash), mut values) = (&mut next.journal, Vec::new());
        let mut file = OpenOptions::new().create(true).write(true).truncate(false).open(path)?;
        file.set_len(8 * *numbers as u64)?;
        file.seek(SeekFrom::End(0))?;
        let mut out = BufWriter::new(file);
        for index in std::mem::replace(cycles, self.done())..self.done() {
            values.clear();
            journal::encode(&self.results, index, &mut next.reasons, &mut values);
            values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
            (*numbers, *hash) = (
                *numbers + values.len(),
                digest(*hash, values.iter().map(|value| value.to_bits())),
            );
        }
        out.into_inner()?.sync_all()
    }
}

impl Observer for Checkpoint {
    fn forecast(&mut self, time: f64, estimate: &dyn Estimate) -> Result<()> {
        self.results.forecast(time, estimate)
    }

    fn analysis(&mut self, cycle: Cycle<'_>) -> Result<()> {
        self.results.analysis(cycle)
    }

    fn progress(&mut self, _: usize, method: &dyn Method) -> Result<()> {
        if Instant::now() >= self.due { self.save(method, 0) } else { Ok(()) }
    }
}
