//! `devices`.

mod bench;

use std::time::Duration;

use certsdp::{Adapter, KernelCheck};
use clap::Args;

use super::Failure;
use super::process::print;

#[derive(Debug, Args)]
pub struct DeviceOptions {
    /// Check each kernel on each adapter against a reference
    #[arg(long)]
    test: bool,
    /// Time each adapter and the CPU, and print a table to paste
    #[arg(long, conflicts_with = "test")]
    bench: bool,
    /// The seconds that --bench shares out among its solves
    #[arg(long, value_name = "SECONDS", requires = "bench", default_value_t = 45)]
    time_limit: u32,
}

fn label(adapter: &Adapter) -> String {
    format!("{} on {}", adapter.name(), adapter.api())
}

pub fn devices(&DeviceOptions { test, bench, time_limit }: &DeviceOptions) -> Result<(), Failure> {
    let adapters = certsdp::adapters();
    if bench {
        return bench::bench(&adapters, Duration::from_secs(time_limit.into()));
    }
    if adapters.is_empty() {
        let message = "no GPU adapter was found; the CPU back end needs none";
        return if test { Err(Failure::system(message)) } else { print(message) };
    }
    let mut failed = Vec::new();
    for (number, adapter) in adapters.iter().enumerate() {
        let kind = if adapter.is_software() { "software" } else { "hardware" };
        let precisions = if adapter.has_f64() { "f64 and mixed" } else { "mixed" };
        let label = label(adapter);
        print(&format!("{label}: {kind}, {precisions} precision, number {number}"))?;
        match test.then(|| adapter.test_kernels()) {
            None => {}
            Some(Err(error)) => failed.push(format!("{label} ({error})")),
            Some(Ok(checks)) => {
                for check @ KernelCheck { kernel, precision, error, .. } in &checks {
                    let verdict = if check.passed() { "ok" } else { "FAILED" };
                    print(&format!("  {kernel:<12} {precision:<6} error {error:>8.1e}  {verdict}"))?;
                }
                failed.extend((!checks.iter().all(KernelCheck::passed)).then_some(label));
            }
        }
    }
    failed
        .is_empty()
        .then_some(())
        .ok_or_else(|| Failure::system(format!("the kernels failed on {}", failed.join(", "))))
}
