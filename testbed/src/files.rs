//! Outside data, read with errors that name the file.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;

/// What a folder holds, in order of name.
pub(crate) fn list(folder: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let paths =
        std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.with_context(|| format!("cannot list {}", folder.display()))?;
    paths.sort();
    Ok(paths)
}

/// A file's bytes, unpacked if its name ends in `.gz`.
pub(crate) fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let is_packed = path.extension().is_some_and(|extension| extension == "gz");
    let read = match std::fs::File::open(path) {
        Ok(file) if is_packed => flate2::read::MultiGzDecoder::new(file).read_to_end(&mut bytes),
        Ok(mut file) => file.read_to_end(&mut bytes),
        Err(error) => Err(error),
    };
    read.with_context(|| format!("cannot read {}", path.display()))?;
    Ok(bytes)
}
