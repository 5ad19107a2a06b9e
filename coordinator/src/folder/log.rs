//! `objective.log`: what the objective prints, up to a size.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

pub(super) const LOG: &str = "objective.log";
const MOST_BYTES: u64 = 8 << 20;

/// Written on a thread of its own, so that a slow disk holds nothing up. It is whole once the last clone is dropped.
#[derive(Clone)]
pub struct ObjectiveLog {
    // Dropped first, which lets the thread end.
    texts: Sender<String>,
    _writer: Arc<Writer>,
}

struct Writer(Option<JoinHandle<()>>);

impl Drop for Writer {
    fn drop(&mut self) {
        drop(self.0.take().map(JoinHandle::join));
    }
}

impl crate::Observer for ObjectiveLog {
    fn output(&mut self, text: &str) {
        self.append(text);
    }
}

impl ObjectiveLog {
    pub fn in_folder(folder: &Path) -> Self {
        let (path, (texts, received)) = (folder.join(LOG), channel());
        let thread = std::thread::spawn(move || drop(keep_writing(&path, &received)));
        Self { texts, _writer: Arc::new(Writer(Some(thread))) }
    }

    /// A log that is full, or cannot be written, does not disturb the run.
    pub fn append(&self, text: &str) {
        drop(self.texts.send(text.into()));
    }
}

fn keep_writing(path: &Path, texts: &Receiver<String>) -> std::io::Result<()> {
    let Ok(first) = texts.recv() else { return Ok(()) };
    let mut file = File::options().create(true).append(true).open(path)?;
    let mut size = file.metadata()?.len();
    for text in [first].into_iter().chain(texts) {
        if size >= MOST_BYTES {
            break;
        }
        size += text.len() as u64;
        write!(file, "{text}{}", if size < MOST_BYTES { "" } else { "\n[ps2o: this log is full]\n" })?;
    }
    Ok(())
}
