//! Every kernel against the naive reference, on the CPU and on every adapter, and what it costs.

use std::sync::Arc;
use std::time::Instant;

use certsdp::internals::gpu::tuning::is_fast_in_f64;
use certsdp::internals::{Backend, Cpu, Csr, Gpu, Product, Recurrence, Slot, Tuning, Vector, check_kernels};
use certsdp::{KernelCheck, Precision};

const STORE: Recurrence = Recurrence::Store(Slot::First);

fn gpu(tuning: Tuning) -> Gpu {
    let (device, queue) = certsdp::adapters().first().expect("no adapter: run .ci/test").open().unwrap();
    Gpu::new(device, queue, Precision::Mixed, Some(tuning)).unwrap()
}

fn ones(backend: &dyn Backend, len: usize) -> Vector {
    backend.constant(&Arc::new(vec![1.0; len]))
}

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

/// The block is small, and each of its rows is fetched many times.
#[test]
fn a_submission_is_limited_by_the_bytes_that_it_gathers() {
    let (limit, height, width, entries) = (1 << 20, 256, 40, 1 << 15);
    let gpu = gpu(Tuning { submission_bytes: limit, ..Tuning::HARDWARE });
    let (block, values) = (ones(&gpu, height * width), ones(&gpu, entries));
    let check = |len: usize, expected: usize, kernel: &dyn Fn(&mut Vector)| {
        let (mut out, submissions, bytes) = (gpu.zeros(len), gpu.submissions(), gpu.work().bytes_moved);
        kernel(&mut out);
        assert_eq!(gpu.read(&out).unwrap(), vec![expected as f64; len]);
        let least = (gpu.work().bytes_moved - bytes).div_ceil(limit as u64);
        assert!(least > 4 && gpu.submissions() - submissions >= least, "{least} submissions were needed");
    };
    for row in [128, entries / 2] {
        let (starts, columns) =
            ((0..=entries as u32).step_by(row).collect(), (0..entries).map(|at| (at % height) as u32));
        let pattern = gpu.pattern(&Arc::new(Csr { width: height, starts, columns: columns.collect() }));
        let product = Product { pattern: &pattern, values: &values, block: &block, width };
        check(entries / row * width, row, &|out| gpu.product(out, 0.0, 1.0, product, None));
    }
    let pairs = gpu.pairs(&Arc::new(vec![[3, 200]; entries]));
    check(entries, 2 * width, &|out| gpu.pair_dots(out, &pairs, &block, &block, width));
}

#[test]
fn the_workgroups_and_bytes_of_a_product_follow_its_entries() {
    let (gpu, depth, width) = (gpu(Tuning::HARDWARE), 1000, 16);
    let block = ones(&gpu, depth * width);
    let cost = |lengths: &[usize]| {
        let starts = lengths.iter().scan(0, |sum, &len| Some(std::mem::replace(sum, *sum + len as u32)));
        let entries: usize = lengths.iter().sum();
        let columns = (0..entries).map(|at| (7 * at % depth) as u32).collect();
        let csr = Csr { width: depth, starts: starts.chain([entries as u32]).collect(), columns };
        let (pattern, values, mut out) =
            (gpu.pattern(&Arc::new(csr)), ones(&gpu, entries), gpu.zeros(lengths.len() * width));
        let before = [gpu.workgroups(), gpu.work().bytes_moved];
        gpu.product(&mut out, 0.0, 1.0, pattern.times(&values, &block, width), None);
        let [workgroups, bytes] =
            [gpu.workgroups() - before[0], gpu.work().bytes_moved - before[1]].map(|own| own as f64);
        assert!(gpu.read(&out).unwrap().chunks(width).zip(lengths).all(|(row, &len)| row == vec![len as f64; width]));
        // An entry has its column, its value and a row of the block, and a workgroup has 64 lanes of 4 columns.
        let per_lane = (entries * width / 4) as f64 / (64.0 * workgroups);
        let traffic = bytes / (entries * 4 * (2 + width)) as f64;
        assert!(
            (3.9..=64.0).contains(&per_lane) && (1.0..1.25).contains(&traffic),
            "{per_lane}, {traffic}: {lengths:?}"
        );
        [workgroups, bytes]
    };
    for len in [4, 31, 63, 64, 65, 128, 250, 256, 1000, 4096, 4160, 20_000, 100_000] {
        let height = (400_000 / len).min(2048);
        for is_mixed in [false, true] {
            let lengths =
                |len: usize| Vec::from_iter((0..height).map(|row| if is_mixed && row % 2 == 1 { 4 } else { len }));
            for (shorter, longer) in cost(&lengths(len)).into_iter().zip(cost(&lengths(len + 1))) {
                assert!(
                    (1.0..=1.15 + 1.0 / len as f64).contains(&(longer / shorter)),
                    "{shorter} to {longer} at {len}"
                );
            }
        }
    }
}

#[test]
fn a_long_reduction_is_a_tree() {
    let gpu = gpu(Tuning { elements_per_lane: 4, sums_per_lane: 1, ..Tuning::HARDWARE });
    // A workgroup makes one sum of 256 elements, and each later level one of 64 sums.
    for (len, levels) in [(256 * 64, 2), (256 * 64 + 1, 3), (256 * 64 * 64 + 1, 4)] {
        let (x, mut gram) = (ones(&gpu, len), gpu.zeros(2));
        let before = gpu.work().dispatches;
        gpu.dot(&x, &x, STORE);
        assert_eq!(gpu.work().dispatches - before, levels);
        gpu.gram(&mut gram, &[&x, &gpu.zeros(len)], &[&x]);
        assert_eq!(gpu.read_scalars().unwrap()[Slot::First], len as f64);
        assert_eq!(gpu.read(&gram).unwrap(), [len as f64, 0.0]);
    }
}

#[test]
fn the_memory_limit_counts_the_arrays_that_are_alive() {
    let (gpu, megabyte) = (gpu(Tuning::HARDWARE), 250_000);
    gpu.limit_memory(Some(2_500_000));
    let mut kept = gpu.zeros(megabyte);
    for _ in 0..5 {
        gpu.combine(&mut kept, 1.0.into(), &[(1.0.into(), &ones(&gpu, megabyte))], None);
    }
    assert_eq!(gpu.read(&kept).unwrap(), vec![5.0; megabyte]);
    let _too_many = [gpu.zeros(megabyte), gpu.zeros(megabyte)];
    assert!(gpu.read(&kept).unwrap_err().to_string().contains("out of GPU memory"));
}

#[test]
fn kernel_seconds_grow_in_kernels_and_transfers_alone() {
    for backend in [&Cpu::<f64>::default() as &dyn Backend, &Cpu::<f32>::default(), &gpu(Tuning::SOFTWARE)] {
        let (started, len) = (Instant::now(), 100_000);
        let mut x = backend.zeros(len);
        let mut seconds = vec![backend.kernel_seconds()];
        backend.write(&mut x, 2.0, &vec![1.0; len]);
        seconds.push(backend.kernel_seconds());
        backend.dot(&x, &x, STORE);
        backend.read_scalars().unwrap();
        seconds.push(backend.kernel_seconds());
        backend.read(&x).unwrap();
        seconds.extend([backend.kernel_seconds(), started.elapsed().as_secs_f64()]);
        assert!(seconds[0] == 0.0 && seconds.is_sorted_by(|earlier, later| earlier < later), "{seconds:?}");
    }
}

#[test]
fn only_cards_made_for_computing_count_as_fast_in_f64() {
    for name in
        ["Tesla V100-SXM2-16GB", "NVIDIA H100 PCIe", "NVIDIA TITAN V", "AMD Radeon(TM) VII", "AMD Instinct MI210"]
    {
        assert!(is_fast_in_f64(name), "{name}");
    }
    for name in
        ["NVIDIA GeForce RTX 4090", "NVIDIA RTX A1000", "NVIDIA RTX A3000", "Quadro P1000", "AMD Radeon RX 7600"]
    {
        assert!(!is_fast_in_f64(name), "{name}");
    }
}
