//! Describes the hardware.

use certsdp::Adapter;
use sysinfo::{CpuRefreshKind, MemoryRefreshKind, RefreshKind, System};

/// One for each core, or `RAYON_NUM_THREADS`.
pub fn threads() -> usize {
    rayon::current_num_threads()
}

pub fn memory_megabytes() -> f64 {
    System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::everything())).total_memory()
        as f64
        / 1e6
}

pub fn label(adapter: &Adapter) -> String {
    let kind = if adapter.is_software() { "a software adapter, which runs on the CPU" } else { "hardware" };
    format!("{} on {} ({kind})", adapter.name(), adapter.api())
}

pub fn print_header(title: &str, adapters: &[Adapter]) {
    let system = System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
    let cpu = system.cpus().first().map_or("unknown", |cpu| cpu.brand().trim());
    println!("## {title}\n\n- certsdp {}", env!("CARGO_PKG_VERSION"));
    println!("- CPU: {cpu}, {} threads, {:.0} GB", threads(), memory_megabytes() / 1e3);
    adapters.iter().for_each(|adapter| println!("- Adapter: {}", label(adapter)));
    println!("{}", if adapters.is_empty() { "- Adapter: none used\n" } else { "" });
}
