//! Runs a whole process under limits, and measures its wall time and peak memory.
//!
//! A child's peak starts from its parent's, and the benchmark holds large problems. So the child is
//! spawned by a launcher: a fresh, small copy of the benchmark's own executable.

use std::fmt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

use super::numbers;

/// Holds the limits, and makes the executable act as the launcher.
const LAUNCHER: &str = "CERTSDP_BENCH_LAUNCHER";

/// The most resident bytes that the watchdog has seen.
static SAMPLED_PEAK: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy)]
pub struct Limits {
    pub seconds: f64,
    /// Resident, since GPU drivers reserve far more addresses than they use.
    pub megabytes: f64,
}

pub struct Finished {
    pub seconds: f64,
    pub megabytes: f64,
    /// −1 after a signal.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// The run as a failure, with its last words.
    pub fn failure(&self) -> NoResult {
        NoResult::Failed(format!("exit status {} {}", self.code, self.stderr.lines().last().unwrap_or_default()))
    }
}

#[derive(Clone, Debug)]
pub enum NoResult {
    Missing(String),
    NotRun(&'static str),
    TimedOut(f64),
    OverMemory(f64),
    Failed(String),
}

impl fmt::Display for NoResult {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing(what) => write!(formatter, "missing: {what}"),
            Self::NotRun(why) => write!(formatter, "not run: {why}"),
            Self::TimedOut(seconds) => write!(formatter, "timed out at {seconds} s"),
            Self::OverMemory(megabytes) => write!(formatter, "over the cap of {megabytes:.0} MB"),
            Self::Failed(cause) => write!(formatter, "failed: {}", cause.trim()),
        }
    }
}

pub fn run(command: &Command, limits: Limits) -> Result<Finished, NoResult> {
    let failed = |error: std::io::Error| NoResult::Failed(error.to_string());
    let mut launcher = Command::new(std::env::current_exe().map_err(failed)?);
    launcher.arg(command.get_program()).args(command.get_args()).stdin(Stdio::null());
    launcher.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    if let Some(folder) = command.get_current_dir() {
        launcher.current_dir(folder);
    }
    let output = launcher.env(LAUNCHER, format!("{} {}", limits.seconds, limits.megabytes)).output().map_err(failed)?;
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    let (stdout, measured) = stdout.rsplit_once('\n').unwrap_or_default();
    match numbers(measured)[..] {
        [seconds, ..] if seconds > limits.seconds => Err(NoResult::TimedOut(limits.seconds)),
        [_, megabytes, _] if megabytes > limits.megabytes => Err(NoResult::OverMemory(limits.megabytes)),
        [seconds, megabytes, code] => {
            Ok(Finished { seconds, megabytes, code: code as i32, stdout: stdout.to_owned(), stderr })
        }
        _ => Err(NoResult::Missing(stderr.trim().to_owned())),
    }
}

/// Call this first. In a launcher it runs the arguments, appends a line of measurements, and exits.
pub fn serve_if_launcher() {
    let Ok(limits) = std::env::var(LAUNCHER) else { return };
    let (limits, words) = (numbers(&limits), std::env::args_os().skip(1).collect::<Vec<_>>());
    let started = Instant::now();
    match Command::new(&words[0]).args(&words[1..]).env_remove(LAUNCHER).spawn() {
        Ok(child) => {
            let pid = Pid::from_u32(child.id());
            std::thread::spawn(move || watch(pid, started, Limits { seconds: limits[0], megabytes: limits[1] }));
            let (code, bytes) = wait(child);
            print!("\n{} {} {code}", started.elapsed().as_secs_f64(), bytes as f64 / 1e6);
        }
        Err(error) => eprintln!("cannot start {}: {}", words[0].display(), error.kind()),
    }
    std::process::exit(0);
}

/// Kills the child when it passes a limit.
fn watch(pid: Pid, started: Instant, limits: Limits) {
    let mut system = System::new();
    loop {
        std::thread::sleep(Duration::from_millis(100));
        let memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
        system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), true, memory);
        let Some(process) = system.process(pid) else { return };
        SAMPLED_PEAK.fetch_max(process.memory(), Relaxed);
        if started.elapsed().as_secs_f64() > limits.seconds || process.memory() as f64 > 1e6 * limits.megabytes {
            process.kill();
        }
    }
}

/// The exit status and the peak resident bytes.
#[cfg(unix)]
fn wait(child: Child) -> (i32, u64) {
    let mut status = 0;
    // SAFETY: zeros are a valid `rusage`, and both pointers are valid for the writes.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::wait4(child.id() as libc::pid_t, &raw mut status, 0, &raw mut usage);
        usage
    };
    let unit = if cfg!(target_vendor = "apple") { 1 } else { 1024 };
    let code = if libc::WIFEXITED(status) { libc::WEXITSTATUS(status) } else { -1 };
    (code, SAMPLED_PEAK.load(Relaxed).max(usage.ru_maxrss as u64 * unit))
}

#[cfg(not(unix))]
fn wait(mut child: Child) -> (i32, u64) {
    (child.wait().ok().and_then(|status| status.code()).unwrap_or(-1), SAMPLED_PEAK.load(Relaxed))
}
