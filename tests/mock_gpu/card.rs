//! Runs the command with `driver.c` as its only GPU.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use tempfile::TempDir;

/// A folder with the compiled driver, in which commands run.
pub struct Card(TempDir);

pub struct Ran {
    /// The command and the driver's settings, for messages.
    pub what: String,
    output: Output,
}

impl Card {
    pub fn new() -> Self {
        let card = Self(tempfile::tempdir().unwrap());
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/mock_gpu/driver.c");
        let mut compiler = Command::new("cc");
        compiler.args(["-O1", "-Wall", "-shared", "-fPIC", "-o"]).arg(card.path("driver.so")).arg(source).arg("-ldl");
        let built = compiler.status().is_ok_and(|status| status.success());
        assert!(built, "cannot build the mock driver: run .ci/test, which installs a C compiler and Vulkan's headers");
        let icd = serde_json::json!({"api_version": "1.3.0", "library_path": card.path("driver.so")});
        let manifest = serde_json::json!({"file_format_version": "1.0.0", "ICD": icd});
        std::fs::write(card.path("driver.json"), manifest.to_string()).unwrap();
        card
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A program that sees no other GPU.
    pub fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.env("VK_ICD_FILENAMES", self.path("driver.json")).env("WGPU_BACKEND", "vulkan");
        command.env_remove("VK_DRIVER_FILES").env_remove("RUST_LOG");
        command
    }

    /// `settings` are those at the top of `driver.c`. Whatever happens, the command must not panic.
    pub fn run(&self, line: &str, settings: &[(&str, &dyn ToString)]) -> Ran {
        let settings: Vec<_> = settings.iter().map(|(name, value)| (name, value.to_string())).collect();
        let mut command = self.command(Path::new(env!("CARGO_BIN_EXE_certsdp")));
        command.current_dir(self.0.path()).args(line.split_whitespace()).env("CERTSDP_CACHE", self.path("cache"));
        let output = command.envs(settings.clone()).output().unwrap();
        let ran = Ran { what: format!("certsdp {line} with {settings:?}"), output };
        assert!(!ran.log().contains("panic"), "{}: {}", ran.what, ran.log());
        ran
    }
}

impl Ran {
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&self.output.stderr).into_owned()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.output.stdout).into_owned()
    }

    pub fn report(&self) -> serde_json::Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.output.status.code(), Some(status), "{}: {}{}", self.what, self.text(), self.log());
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.log().contains(words), "{} does not say `{words}`: {}", self.what, self.log());
        self
    }

    /// It was `optimal`, on this back end and in this precision.
    #[track_caller]
    pub fn solved_on(self, backend: &str, precision: &str) -> Self {
        let ran = self.exits(0);
        let report = ran.report();
        assert_eq!([&report["backend"], &report["precision"]], [backend, precision], "{}: {}", ran.what, ran.log());
        ran
    }

    /// One of the driver's counts.
    #[track_caller]
    pub fn count(&self, name: &str) -> u64 {
        let (log, prefix) = (self.log(), format!("{name}="));
        let found = log.split_whitespace().find_map(|word| word.strip_prefix(&prefix)?.parse().ok());
        found.unwrap_or_else(|| panic!("{} did not use the mock card: {log}", self.what))
    }
}
