//! Every kernel against the naive reference, on the CPU and on every adapter.

use certsdp::KernelCheck;
use certsdp::internals::{Backend, Cpu, check_kernels};

fn assert_all_pass(checks: &[KernelCheck], place: &str) {
    assert!(checks.len() >= 12, "{place} ran only {} kernels", checks.len());
    let failed: Vec<_> = checks.iter().filter(|check| !check.passed()).collect();
    assert!(failed.is_empty(), "on {place}: {failed:#?}");
}

#[test]
fn cpu_kernels_match_the_reference() {
    for backend in [&Cpu::<f64>::default() as &dyn Backend, &Cpu::<f32>::default()] {
        let mut checks = Vec::new();
        check_kernels(backend, &mut checks).unwrap();
        assert_all_pass(&checks, "the CPU");
    }
}

#[test]
fn gpu_kernels_match_the_reference_on_every_adapter() {
    let adapters = certsdp::adapters();
    assert!(!adapters.is_empty(), "no adapter: run .ci/test, which installs the software ones");
    for adapter in adapters {
        assert_all_pass(&adapter.test_kernels().unwrap(), &format!("{} on {}", adapter.name(), adapter.api()));
    }
}
