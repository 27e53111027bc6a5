//! Uses the library as an application with its own GPU device would.

#![cfg(test)]

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier};

use certsdp::generate::DistanceQmp;
use certsdp::{BackendKind, Method, Problem, Run, Settings, Solver, Status, wgpu};

#[test]
fn two_solvers_share_the_applications_device_and_one_is_cancelled() {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default())).expect("an adapter");
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default())).unwrap();
    let solver = |method: Method| {
        let mut settings = Settings::default();
        (settings.method, settings.tolerance) = (method, 1e-13);
        Solver::with_device(settings, device.clone(), queue.clone())
    };
    let (mut quick, mut slow) = (solver(Method::Auto), solver(Method::Paper));
    let planted = DistanceQmp::new(3000).generate().unwrap();
    let problem = Problem::from(planted.qmp);

    // The barrier makes the two solves overlap.
    let (cancel, both_running) = (Arc::new(AtomicBool::new(false)), Barrier::new(2));
    let meet = |progress: &certsdp::Progress<'_>| {
        if progress.iteration == 1 {
            both_running.wait();
        }
    };
    let (solved, cancelled) = std::thread::scope(|scope| {
        let cancelled =
            scope.spawn(|| slow.solve_with(&problem, Run::new().watch(meet).cancel_on(Arc::clone(&cancel))));
        let solved = scope.spawn(|| quick.solve_with(&problem, Run::new().watch(meet))).join();
        cancel.store(true, Ordering::Relaxed);
        (solved.unwrap().unwrap(), cancelled.join().unwrap().unwrap())
    });
    assert_eq!((solved.status, solved.backend), (Status::Optimal, BackendKind::Gpu));
    assert_eq!((cancelled.status, cancelled.backend), (Status::Interrupted, BackendKind::Gpu));
    assert!((&solved.point.x - planted.x).norm_squared() <= 1.9e-22);

    // A solver that is kept gives the same bits again.
    assert_eq!(quick.solve(&problem).unwrap().point, solved.point);
}
