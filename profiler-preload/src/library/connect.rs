//! Getting a ring from heapfit: at start-up, and at a fork's first call.

use super::{arch::system_call, confinement};
use crate::{
    handshake::{self, Hello, Invitation},
    ring::{Beacon, Ring},
};
use core::{
    ffi::{CStr, c_char, c_int},
    mem::zeroed,
    ops::Range,
    ptr,
    sync::atomic::{AtomicPtr, AtomicU64, Ordering::Relaxed},
};

/// How long each step waits for heapfit.
const PATIENCE: libc::timeval = libc::timeval { tv_sec: 10, tv_usec: 0 };

/// The ring of this process or, in a fork that has none, of the nearest ancestor that had one.
static LATEST_RING: AtomicPtr<Ring> = AtomicPtr::new(ptr::null_mut());
static BEACON: AtomicPtr<Beacon> = AtomicPtr::new(ptr::null_mut());
/// The invitation, for forks: by then the program may have overwritten its environment.
static INVITATION: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];

pub fn latest_ring() -> Option<&'static Ring> {
    // SAFETY: a ring is only unmapped when a fork, which has one thread, replaces it.
    unsafe { LATEST_RING.load(Relaxed).as_ref() }
}

pub fn heapfit_is_alive() -> bool {
    // SAFETY: the beacon is never unmapped, and a relaxed load may read memory that cannot be written.
    unsafe { BEACON.load(Relaxed).as_ref() }.is_some_and(Beacon::is_lit)
}

/// `own_page` is made to read as zeroes in a fork, however that is made. Only one thread at a time calls this.
pub fn connect(own_page: Range<usize>) -> Option<&'static Ring> {
    let Some(inherited) = latest_ring() else { return connect_program(own_page) };
    let [socket, password, countersign, seccomp_filters] = INVITATION.each_ref().map(|field| field.load(Relaxed));
    let invitation = Invitation { socket, password, countersign, seccomp_filters };
    let ring = (heapfit_is_alive() && !confinement::is_confined())
        .then(|| request_ring(&invitation, inherited.number.load(Relaxed)))
        .flatten();
    match ring {
        Some(_) => unmap(inherited),
        None => _ = inherited.forks_missed.fetch_add(1, Relaxed),
    }
    ring
}

fn connect_program(own_page: Range<usize>) -> Option<&'static Ring> {
    let invitation @ Invitation { socket, password, countersign, seccomp_filters } = find_invitation()?;
    if confinement::is_confined() || own_seccomp_filters() > seccomp_filters {
        return None;
    }
    INVITATION.iter().zip([socket, password, countersign, seccomp_filters]).for_each(|(to, it)| to.store(it, Relaxed));
    // SAFETY: the page holds nothing but the recorder's state, for which zeroes mean "not connected".
    unsafe { system_call(libc::SYS_madvise, [own_page.start, own_page.len(), libc::MADV_WIPEONFORK as usize]) }.ok()?;
    request_ring(&invitation, 0)
}

/// Avoids `getenv`, which programs replace and which finds nothing before libc's constructor has run.
fn find_invitation() -> Option<Invitation> {
    let list = heapfit_interpose::environment()?;
    // SAFETY: the list holds strings, and ends in a null pointer.
    unsafe {
        let entries = (0..).map(|index| *list.add(index)).take_while(|entry| !entry.is_null());
        let mut values = entries.filter_map(|entry| {
            CStr::from_ptr(entry).to_bytes().strip_prefix(handshake::VARIABLE.to_bytes())?.strip_prefix(b"=")
        });
        Invitation::parse(values.next()?)
    }
}

/// Makes only the system calls that the loader has just made.
fn own_seccomp_filters() -> u64 {
    let (path, flags) = (c"/proc/self/status".as_ptr(), libc::O_RDONLY | libc::O_CLOEXEC);
    let mut status = [0; 4096];
    // SAFETY: the path ends in a zero, and the buffer has that length.
    let length = unsafe {
        let file = system_call(libc::SYS_openat, [libc::AT_FDCWD as usize, path as usize, flags as usize]);
        file.map(Descriptor).and_then(|file| system_call(libc::SYS_read, [file.0, address(&mut status), status.len()]))
    };
    handshake::seccomp_filters(status.get(..length.unwrap_or(0)).unwrap_or_default())
}

fn request_ring(invitation: &Invitation, parent_ring: u64) -> Option<&'static Ring> {
    let socket = greet(invitation, Hello { password: invitation.password, parent_ring }).ok()?;
    let [ring, beacon] = receive_descriptors(&socket)?;
    // SAFETY: any bytes are a valid ring.
    let ring = unsafe { &*map::<Ring>(&ring, libc::PROT_READ | libc::PROT_WRITE)? };
    if ring.countersign.load(Relaxed) != invitation.countersign {
        unmap(ring);
        return None;
    }
    if BEACON.load(Relaxed).is_null() {
        BEACON.store(map(&beacon, libc::PROT_READ)?, Relaxed);
    }
    LATEST_RING.store(ptr::from_ref(ring).cast_mut(), Relaxed);
    Some(ring)
}

fn map<T>(file: &Descriptor, protection: c_int) -> Option<*mut T> {
    // SAFETY: the mapping is new, and the file is as long as it.
    unsafe {
        let length = system_call(libc::SYS_lseek, [file.0, 0, libc::SEEK_END as usize]).ok();
        let arguments = [0, length.filter(|&it| it == size_of::<T>())?, protection as _, libc::MAP_SHARED as _, file.0];
        system_call(libc::SYS_mmap, arguments).ok().map(|address| address as *mut T)
    }
}

fn greet(invitation: &Invitation, hello: Hello) -> Result<Descriptor, i32> {
    let mut name = libc::sockaddr_un { sun_family: libc::AF_UNIX as _, sun_path: [0; _] };
    let letters = invitation.socket_name();
    name.sun_path.iter_mut().skip(1).zip(letters).for_each(|(to, letter)| *to = letter as c_char);
    let name_length = size_of::<libc::sa_family_t>() + 1 + letters.len();
    let (mut patience, mut hello) = (PATIENCE, hello.to_bytes());
    // SAFETY: each pointer comes with the length of what it points to.
    unsafe {
        let kind = libc::SOCK_STREAM | libc::SOCK_CLOEXEC;
        let socket = Descriptor(system_call(libc::SYS_socket, [libc::AF_UNIX as usize, kind as usize])?);
        for option in [libc::SO_SNDTIMEO, libc::SO_RCVTIMEO] {
            let (level, length) = (libc::SOL_SOCKET as usize, size_of_val(&patience));
            system_call(libc::SYS_setsockopt, [socket.0, level, option as usize, address(&mut patience), length])?;
        }
        retried(|| system_call(libc::SYS_connect, [socket.0, address(&mut name), name_length]))?;
        let flags = libc::MSG_NOSIGNAL as usize;
        retried(|| system_call(libc::SYS_sendto, [socket.0, address(&mut hello), Hello::BYTES, flags]))?;
        Ok(socket)
    }
}

fn receive_descriptors(socket: &Descriptor) -> Option<[Descriptor; 2]> {
    #[repr(C)]
    struct Control {
        header: libc::cmsghdr,
        descriptors: [c_int; 2],
    }
    let mut byte = 0u8;
    let mut data = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
    // SAFETY: zeroes are valid for both structures, and each pointer comes with the length of what it points to.
    let control = unsafe {
        let mut control = Control { header: zeroed(), descriptors: [-1; 2] };
        let mut message = libc::msghdr {
            msg_iov: &raw mut data,
            msg_iovlen: 1,
            msg_control: (&raw mut control).cast(),
            msg_controllen: size_of::<Control>(),
            ..zeroed()
        };
        let flags = libc::MSG_CMSG_CLOEXEC as usize;
        retried(|| system_call(libc::SYS_recvmsg, [socket.0, address(&mut message), flags])).ok()?;
        control
    };
    (control.header.cmsg_type == libc::SCM_RIGHTS)
        .then(|| control.descriptors.map(|number| Descriptor(number as usize)))
}

/// A signal restarts the call's time limit, so under a periodic timer only the number of tries bounds the wait.
fn retried(mut call: impl FnMut() -> Result<usize, i32>) -> Result<usize, i32> {
    (0..1000).map(|_| call()).find(|&result| result != Err(libc::EINTR)).unwrap_or(Err(libc::EINTR))
}

fn address<T>(place: &mut T) -> usize {
    ptr::from_mut(place) as usize
}

fn unmap(ring: &'static Ring) {
    // SAFETY: callers pass a ring that nothing refers to any more.
    let _ = unsafe { system_call(libc::SYS_munmap, [ptr::from_ref(ring) as usize, size_of::<Ring>()]) };
}

struct Descriptor(usize);

impl Drop for Descriptor {
    fn drop(&mut self) {
        // SAFETY: the descriptor is this value's own.
        let _ = unsafe { system_call(libc::SYS_close, [self.0]) };
    }
}
