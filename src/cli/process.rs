//! The process's surroundings: signals, threads, and output that may have no reader.

use std::io::{ErrorKind, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};

use super::Failure;

/// Writes a line of results. A reader that has gone is no failure.
pub fn print(line: &str) -> Result<(), Failure> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::system(format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error, if anything is there.
pub fn print_error(line: &str) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Call this first, while there is one thread.
pub fn prepare(threads: Option<u16>) -> Result<(), Failure> {
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // Mesa complains on standard error without it.
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", std::env::temp_dir()) };
    }
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        // One heap that is never trimmed: the solver reuses the reader's pages, where fresh ones would
        // cost a quarter of a short run. Under `ulimit -v`, freed memory goes back to the system instead.
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: `limit` is valid for the write, and `mallopt` only sets an option.
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, 1);
            if libc::getrlimit(libc::RLIMIT_AS, &raw mut limit) == 0 && limit.rlim_cur == libc::RLIM_INFINITY {
                libc::mallopt(libc::M_MMAP_MAX, 0);
                libc::mallopt(libc::M_TRIM_THRESHOLD, i32::MAX);
            }
        }
    }
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("off,certsdp=warn"))
        .format(|out, record| match record.level() {
            log::Level::Warn => writeln!(out, "warning: {}", record.args()),
            level => writeln!(out, "{}: {}", level.as_str().to_lowercase(), record.args()),
        })
        .init();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from));
    pool.build_global().map_err(|error| Failure::system(format!("cannot start threads: {error}")))
}

/// A flag that SIGINT and SIGTERM raise.
pub fn stop_flag() -> Result<Arc<AtomicBool>, Failure> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&flag))
            .map_err(|error| Failure::system(format!("cannot catch signals: {error}")))?;
    }
    Ok(flag)
}
