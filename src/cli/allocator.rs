//! The system's allocator, with huge pages for long arrays. On large meshes they save a tenth of the time.

use std::alloc::{GlobalAlloc, Layout, System};

pub struct HugePages;

/// Asks for those huge pages that lie wholly within a block, so that no more memory is held.
fn advise(block: *mut u8, size: usize) -> *mut u8 {
    const PAGE: usize = 2 << 20;
    let skipped = block.addr().next_multiple_of(PAGE) - block.addr();
    if !block.is_null() && size >= skipped + PAGE {
        // SAFETY: the pages are the block's own, and advice changes none of their contents.
        unsafe {
            libc::madvise(block.add(skipped).cast(), (size - skipped) / PAGE * PAGE, libc::MADV_HUGEPAGE)
        };
    }
    block
}

// SAFETY: every block comes from `System`, and goes back to it.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

/// Makes long arrays go back to the system when they are freed. Left alone, glibc keeps them as holes in its heap.
pub fn return_long_arrays() {
    // SAFETY: these only set numbers.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 512 << 10);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
    }
}
