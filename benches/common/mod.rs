//! What the benchmarks share.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod families;
pub mod launch;
pub mod machine;
pub mod scs;
pub mod sign_sync;
pub mod table;

use std::path::{Path, PathBuf};
use std::process::Command;

pub type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

/// The arguments that every benchmark takes.
#[derive(clap::Args)]
pub struct Selection {
    /// Run only the cases whose name contains one of these. A number at the end must match in full
    filters: Vec<String>,
    /// Passed by `cargo bench`, and not by `cargo test --all-targets`, which then measures nothing
    #[arg(long, hide = true)]
    bench: bool,
}

impl Selection {
    pub fn exit_unless_benchmarking(&self) {
        if !self.bench {
            eprintln!("this is a benchmark: run it with `cargo bench`");
            std::process::exit(0);
        }
    }

    pub fn wants(&self, case: &str) -> bool {
        let digit = |character: char| character.is_ascii_digit();
        let matches = |filter: &String| {
            let cuts_number = |at: usize| filter.ends_with(digit) && case[at + filter.len()..].starts_with(digit);
            case.match_indices(filter).any(|(at, _)| !cuts_number(at))
        };
        self.filters.is_empty() || self.filters.iter().any(matches)
    }
}

/// A folder for generated files, under the build directory.
pub fn scratch(name: &str) -> Fallible<PathBuf> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// Runs a script of `benches/`.
pub fn python(script: &str) -> Command {
    let usual = if cfg!(windows) { "python" } else { "python3" };
    let mut command = Command::new(std::env::var_os("CERTSDP_PYTHON").unwrap_or(usual.into()));
    command.arg("-B").arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches").join(script));
    command
}

/// The words of a text that are numbers.
pub fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace().filter_map(|word| word.parse().ok()).collect()
}
