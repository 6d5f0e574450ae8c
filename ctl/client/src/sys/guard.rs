//! Surviving a mapped file that is cut to nothing.
//!
//! Touching such a mapping raises `SIGBUS`, and no check beforehand can rule that out. So a
//! handler maps zeros in the file's place and lets the load run again; the reader then finds the
//! end mark gone. Every other `SIGBUS` goes where it would have gone.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{iter, mem, ptr};

use meshtime_core::page;

/// The addresses of all mapped pages. The list only grows, so the handler can walk it at any time.
static MAPPED: Entry = Entry::free();

/// The action that the handler displaced.
static DISPLACED: OnceLock<libc::sigaction> = OnceLock::new();

#[derive(Debug)]
struct Entry {
    /// Zero if the entry is free.
    address: AtomicUsize,
    next: OnceLock<Box<Entry>>,
}

impl Entry {
    const fn free() -> Self {
        Self { address: AtomicUsize::new(0), next: OnceLock::new() }
    }
}

/// While it lives, the page that is mapped at its address cannot crash the process.
#[derive(Debug)]
pub(super) struct Guard(&'static Entry);

impl Guard {
    pub fn new(page: *const u8) -> Self {
        DISPLACED.get_or_init(install);
        let mut entry = &MAPPED;
        let order = Ordering::SeqCst;
        while entry.address.compare_exchange(0, page.addr(), order, order).is_err() {
            entry = entry.next.get_or_init(|| Box::new(Entry::free()));
        }
        Self(entry)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.0.address.store(0, Ordering::SeqCst);
    }
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

fn install() -> libc::sigaction {
    // SAFETY: a `sigaction` of zeros is the default action with an empty mask, and the handler
    // has the signature that `SA_SIGINFO` calls for.
    unsafe {
        let [mut action, mut displaced]: [libc::sigaction; 2] = mem::zeroed();
        action.sa_sigaction = on_bus_error as Handler as usize;
        // Runtimes such as Go's require every handler to use the alternate stack.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &action, &mut displaced);
        displaced
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a valid `siginfo_t`. The address counts only for a fault.
    let (code, fault) = unsafe { ((*info).si_code, (*info).si_addr()) };
    let ours = iter::successors(Some(&MAPPED), |entry| entry.next.get().map(Box::as_ref))
        .map(|entry| entry.address.load(Ordering::SeqCst))
        .find(|&start| start != 0 && fault.addr().wrapping_sub(start) < page::LEN);
    if let Some(start) = ours.filter(|_| code == libc::BUS_ADRERR) {
        let (start, flags) =
            (fault.with_addr(start), libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED);
        // SAFETY: this replaces only our own mapping, which the faulting thread has borrowed.
        if unsafe { libc::mmap(start, page::LEN, libc::PROT_READ, flags, -1, 0) } == start {
            return;
        }
    }

    let Some(displaced) = DISPLACED.get() else { return };
    // SAFETY: a displaced handler is called as its flags say. The other calls are safe in a
    // handler; the signal that is raised stays blocked until this one returns.
    unsafe {
        match displaced.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::sigaction(signal, displaced, ptr::null_mut());
                libc::raise(signal);
            }
            handler if displaced.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, Handler>(handler)(signal, info, context);
            }
            handler => mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal),
        }
    }
}
