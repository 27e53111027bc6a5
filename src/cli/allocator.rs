//! Ends the command with a message and status 3 when memory runs out, where Rust would abort or panic.
//!
//! The library checks its large requests beforehand, and limits the rank to what fits. This catches what it misjudges.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

struct ExitWhenFull;

#[global_allocator]
static ALLOCATOR: ExitWhenFull = ExitWhenFull;

fn or_exit(memory: *mut u8, bytes: usize) -> *mut u8 {
    if memory.is_null() {
        // Neither the formatting nor standard error allocates.
        let megabytes = bytes.div_ceil(1_000_000);
        let _ = writeln!(std::io::stderr(), "error: out of memory, at a request for {megabytes} MB more; allow more");
        std::process::exit(3);
    }
    memory
}

// SAFETY: every call goes to the system's allocator as it is, and nothing here unwinds.
unsafe impl GlobalAlloc for ExitWhenFull {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_exit(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        or_exit(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        or_exit(unsafe { System.realloc(memory, layout, bytes) }, bytes)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}
