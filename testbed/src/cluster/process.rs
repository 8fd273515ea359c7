//! A child process and what it uses, as Linux tells. It ends when it is dropped.

use std::fs;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use super::{PAUSE, until};

/// The unit of the times in `/proc/PID/stat`.
const TICK: Duration = Duration::from_millis(10);

pub(crate) struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let log = NamedTempFile::new()?;
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log.reopen()?).spawn();
        Ok(Self {
            child: child.with_context(|| format!("cannot run {}", command.get_program().display()))?,
            log,
        })
    }

    /// Waits for a word of its log that starts with `key`, and gives the rest of that word.
    pub(crate) fn logged(&mut self, key: &str) -> Result<String> {
        let mut value = None;
        until("the process is ready", PAUSE, || {
            let has_ended = self.child.try_wait()?.is_some();
            let log = fs::read_to_string(&self.log)?;
            ensure!(!has_ended, "the process has ended: {log}");
            let mut words =
                log.split_inclusive([' ', '\n']).filter_map(|word| word.strip_suffix([' ', '\n']));
            value = words.find_map(|word| word.strip_prefix(key)).map(str::to_owned);
            Ok(value.is_some())
        })?;
        Ok(value.unwrap_or_default())
    }

    pub(crate) fn stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().expect("standard input is taken only once")
    }

    pub(crate) fn stdout(&mut self) -> ChildStdout {
        self.child.stdout.take().expect("standard output is taken only once")
    }

    /// The CPU time in user space and the kernel, to the nearest 10 ms.
    pub(crate) fn cpu_time(&self) -> Result<Duration> {
        let stat = self.read("stat")?;
        // After the name in brackets, the 12th and 13th fields are `utime` and `stime`.
        let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        Ok(TICK * times.map(str::parse::<u32>).sum::<Result<_, _>>()?)
    }

    /// The CPU time to the nanosecond, but without the threads that have ended.
    pub(crate) fn live_cpu_time(&self) -> Result<Duration> {
        let mut nanoseconds = 0;
        for thread in fs::read_dir(format!("/proc/{}/task", self.child.id()))? {
            let thread = thread?.path();
            let stat = match fs::read_to_string(thread.join("schedstat")) {
                // It has ended since it was listed.
                Err(_) if !thread.exists() => continue,
                stat => stat.with_context(|| format!("cannot read {}/schedstat", thread.display()))?,
            };
            nanoseconds += stat.split(' ').next().unwrap_or_default().parse::<u64>()?;
        }
        Ok(Duration::from_nanos(nanoseconds))
    }

    /// The peak of the resident memory.
    pub(crate) fn peak_megabytes(&self) -> Result<f64> {
        let status = self.read("status")?;
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        Ok(kilobytes.context("the process has ended")?.parse::<f64>()? * 1024.0 / 1e6)
    }

    pub(super) fn kill(&mut self) -> std::io::Result<()> {
        self.child.kill()?;
        self.child.wait()?;
        Ok(())
    }

    fn read(&self, file: &str) -> Result<String> {
        let path = format!("/proc/{}/{file}", self.child.id());
        fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill().ok();
    }
}
