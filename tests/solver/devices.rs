//! A caller's own device, its loss, and cancellation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use certsdp::{BackendKind, Error, Method, Problem, Run, Solution, Solver, Status};

use crate::common::*;

/// Solves on a fresh device of each adapter, which is destroyed at the given iteration.
fn with_loss(backend: BackendKind, method: Method, problem: &Problem, at: u64) -> Vec<certsdp::Result<Solution>> {
    let adapters = certsdp::adapters();
    assert!(!adapters.is_empty());
    let solve = |adapter: &certsdp::Adapter| {
        let ((device, queue), mut settings) = (adapter.open().unwrap(), cpu(1e-12));
        (settings.backend, settings.method) = (backend, method);
        let destroy = |progress: &certsdp::Progress<'_>| {
            if progress.iteration == at {
                device.destroy();
            }
        };
        Solver::with_device(settings, device.clone(), queue).solve_with(problem, Run::new().watch(destroy))
    };
    adapters.iter().map(solve).collect()
}

#[test]
fn auto_carries_on_with_the_cpu_when_the_device_is_lost() {
    let planted = family(500, 3, 5, 0);
    for (method, at) in [(Method::Auto, 2), (Method::Auto, 11), (Method::BurerMonteiro, 8), (Method::Paper, 100)] {
        for solution in with_loss(BackendKind::Auto, method, &planted.qmp.clone().into(), at) {
            let solution = solution.unwrap();
            assert_eq!((solution.status, solution.backend), (Status::Optimal, BackendKind::Cpu));
            assert!(solution.advice.unwrap().contains("carrying on with the CPU") && solution.work.readbacks > 0);
            assert!((solution.point.x - &planted.x).norm_squared() < 1e-19);
        }
    }
}

#[test]
fn an_insistence_on_the_gpu_returns_the_last_good_point() {
    let planted = family(500, 3, 5, 0);
    for result in with_loss(BackendKind::Gpu, Method::Auto, &planted.qmp.clone().into(), 12) {
        let Err(Error::Device { last_point: Some(point), .. }) = result else { panic!("{result:?}") };
        assert!((point.x - &planted.x).norm() < 1e-2);
    }
}

#[test]
fn a_problem_too_large_for_the_device_is_refused_or_moved() {
    let (problem, adapter) = (family(5000, 10, 3, 0).qmp.into(), certsdp::adapters().remove(0));
    let mut settings = gpus(1e-8).remove(0);
    settings.gpu_memory = Some(1_000_000);
    assert!(Solver::new(settings.clone()).solve(&problem).unwrap_err().to_string().contains("out of GPU memory"));
    settings.backend = BackendKind::Auto;
    assert_eq!(Solver::new(settings.clone()).solve(&problem).unwrap().backend, BackendKind::Cpu);

    settings.gpu_memory = None;
    let (device, queue) = adapter.open().unwrap();
    assert_eq!(Solver::with_device(settings, device, queue).solve(&problem).unwrap().backend, BackendKind::Gpu);
}

/// A device with wgpu's default limits but for these, and no f64.
fn small_device(binding: u64, buffer: u64) -> (certsdp::wgpu::Device, certsdp::wgpu::Queue) {
    use certsdp::wgpu;
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default())).unwrap();
    let required_limits =
        wgpu::Limits { max_storage_buffer_binding_size: binding, max_buffer_size: buffer, ..Default::default() };
    pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor { required_limits, ..Default::default() }))
        .unwrap()
}

#[test]
fn arrays_may_span_many_bindings_but_not_outgrow_a_buffer() {
    let (planted, mut settings) = (family(9000, 10, 4, 0), cpu(1e-13));
    settings.backend = BackendKind::Auto;
    for (buffer, backend) in [(1 << 28, BackendKind::Gpu), (1 << 18, BackendKind::Cpu)] {
        let (device, queue) = small_device(1 << 17, buffer);
        let solution = Solver::with_device(settings.clone(), device, queue).solve(&planted.qmp.clone().into()).unwrap();
        assert_eq!((solution.status, solution.backend), (Status::Optimal, backend), "{:?}", solution.advice);
        assert!((solution.point.x - &planted.x).norm_squared() <= PAPER_DISTANCE);
    }
}

#[test]
fn every_method_stops_at_once_when_cancelled_and_resumes_from_its_point() {
    let problem = family(300, 3, 5, 1).qmp.into();
    for (method, at) in [(Method::Auto, 6), (Method::BurerMonteiro, 10), (Method::Paper, 5), (Method::Paper, 150)] {
        let (mut settings, flag) = (cpu(1e-12), Arc::new(AtomicBool::new(false)));
        settings.method = method;
        let mut solver = Solver::new(settings);
        let run = Run::new()
            .cancel_on(Arc::clone(&flag))
            .watch(|progress| flag.store(progress.iteration == at, Ordering::Relaxed));
        let stopped = solver.solve_with(&problem, run).unwrap();
        assert_eq!(
            (stopped.status, stopped.work.iterations, stopped.certificate.proves),
            (Status::Interrupted, at, None)
        );
        assert!(stopped.point.x.norm() > 0.0 && stopped.advice.is_some());
        assert_eq!(solver.solve_with(&problem, Run::new().warm_start(&stopped.point)).unwrap().status, Status::Optimal);
    }
}
