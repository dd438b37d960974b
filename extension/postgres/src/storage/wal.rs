//! Changing a page, and logging the change as a generic WAL record.
//!
//! `GenericXLogFinish` copies a whole page twice and compares it byte by byte. Here only the bytes that a write names
//! are copied, and they are compared by words. The record is the one that `generic_redo` replays: a series of
//! fragments, each a 16-bit offset, a 16-bit length and that many bytes.
//!
//! Page images leave out the hole between `pd_lower` and `pd_upper`, and replay fills it with zeros. So the hole is
//! kept to be the page's trailing zeros.

use acorn_core::Page;
use acorn_core::format::page::{BODY_START, PAGE_SIZE};
use pgrx::pg_sys::{self, Buffer, PageHeaderData};
use std::mem::{MaybeUninit, offset_of};
use std::ops::Range;

// One guard against errors serves them all.
unsafe extern "C-unwind" {
    fn MarkBufferDirty(buffer: Buffer);
    fn XLogBeginInsert();
    fn XLogRegisterBuffer(block_id: u8, buffer: Buffer, flags: u8);
    fn XLogRegisterBufData(block_id: u8, data: *const u8, length: u32);
    fn XLogInsert(resource_manager: u8, info: u8) -> pg_sys::XLogRecPtr;
}

const WORD: usize = size_of::<u64>();
const FRAGMENT_HEADER: usize = 2 * size_of::<u16>();
const LOWER: usize = offset_of!(PageHeaderData, pd_lower);

type Bytes = [u8; PAGE_SIZE];

/// The fragments of one record. A word that is left out saves more than a fragment's header costs, so all of them,
/// with one for `pd_lower`, take less than a page.
struct Delta {
    bytes: [MaybeUninit<u8>; PAGE_SIZE],
    len: usize,
}

impl Delta {
    fn push(&mut self, offset: usize, bytes: &[u8]) {
        for part in [&(offset as u16).to_ne_bytes(), &(bytes.len() as u16).to_ne_bytes(), bytes] {
            self.bytes[self.len..][..part.len()].write_copy_of_slice(part);
            self.len += part.len();
        }
    }

    fn as_bytes(&self) -> &[u8] {
        // SAFETY: `push` has written this many.
        unsafe { self.bytes[..self.len].assume_init_ref() }
    }

    /// Adds the differences between two versions of the words from `offset` on. Returns where the last one ends, or 0.
    fn compare(&mut self, offset: usize, old: &[u8], new: &[u8]) -> usize {
        let (old_words, new_words) = (old.as_chunks::<WORD>().0, new.as_chunks::<WORD>().0);
        let pairs = |from: usize| old_words[from..].iter().zip(&new_words[from..]);
        let (mut next, mut last_end) = (0, 0);
        while let Some(skipped) = pairs(next).position(|(old, new)| old != new) {
            let first = next + skipped;
            next = first + pairs(first).take_while(|(old, new)| old != new).count();
            let difference = |word: usize| u64::from_le_bytes(old_words[word]) ^ u64::from_le_bytes(new_words[word]);
            let start = first * WORD + difference(first).trailing_zeros() as usize / 8;
            let end = next * WORD - difference(next - 1).leading_zeros() as usize / 8;
            self.push(offset + start, &new[start..end]);
            last_end = offset + end;
        }
        last_end
    }

    fn apply(&self, page: &mut Bytes) {
        let mut rest = self.as_bytes();
        while let Some((&[a, b, c, d], after)) = rest.split_first_chunk::<FRAGMENT_HEADER>() {
            let (fragment, after) = after.split_at(u16::from_ne_bytes([c, d]).into());
            page[u16::from_ne_bytes([a, b]).into()..][..fragment.len()].copy_from_slice(fragment);
            rest = after;
        }
    }
}

/// Lets `change` work on a copy of some bytes of a page, then applies and logs what it changed. If it unwinds, the
/// page stays as it was. The copy is aligned as the original is. Changes to PostgreSQL's page header are ignored.
///
/// # Safety
/// The buffer is pinned and locked exclusively.
pub unsafe fn change_bytes<R>(
    buffer: Buffer,
    bytes: Range<usize>,
    logged: bool,
    change: impl FnOnce(&mut [u8]) -> R,
) -> R {
    // SAFETY: the lock gives this backend the page.
    let page = unsafe { &*pg_sys::BufferGetPage(buffer).cast::<Bytes>() };
    let words = bytes.start / WORD * WORD..bytes.end.next_multiple_of(WORD);
    #[repr(align(64))]
    struct Aligned([MaybeUninit<u8>; PAGE_SIZE]);
    let mut copy = Aligned([MaybeUninit::uninit(); PAGE_SIZE]);
    let copy = copy.0[words.clone()].write_copy_of_slice(&page[words.clone()]);
    let result = change(&mut copy[bytes.start - words.start..bytes.end - words.start]);
    let start = words.start.max(offset_of!(Page, identity));
    // SAFETY: the caller's promise.
    unsafe { commit(buffer, start, &copy[start - words.start..], logged) };
    result
}

/// Makes the words from `offset` on equal to `new`.
///
/// # Safety
/// The buffer is pinned and locked exclusively.
unsafe fn commit(buffer: Buffer, offset: usize, new: &[u8], logged: bool) {
    // SAFETY: the lock gives this backend the page.
    let page = unsafe { &mut *pg_sys::BufferGetPage(buffer).cast::<Bytes>() };
    let mut delta = Delta { bytes: [MaybeUninit::uninit(); PAGE_SIZE], len: 0 };
    let changed_end = delta.compare(offset, &page[offset..][..new.len()], new);
    if delta.len == 0 {
        return;
    }

    let old_lower = usize::from(u16::from_ne_bytes([page[LOWER], page[LOWER + 1]]));
    let mut lower = old_lower.max(changed_end).next_multiple_of(WORD).min(PAGE_SIZE);
    // A write that clears the last bytes in use widens the hole.
    while lower > BODY_START.max(offset)
        && lower <= offset + new.len()
        && new[lower - offset - WORD..][..WORD] == [0; WORD]
    {
        lower -= WORD;
    }
    if lower != old_lower {
        delta.push(LOWER, &(lower as u16).to_ne_bytes());
    }

    // SAFETY: the steps of access/transam/README: within one critical section, change the page, mark it dirty, log
    // the change and stamp the page. The record's data outlives `XLogInsert`.
    unsafe {
        pg_sys::ffi::pg_guard_ffi_boundary(|| {
            if logged {
                // This is where a standby refuses, so it comes before the critical section.
                XLogBeginInsert();
            }
            pg_sys::CritSectionCount += 1;
            delta.apply(page);
            MarkBufferDirty(buffer);
            if logged {
                XLogRegisterBuffer(0, buffer, pg_sys::REGBUF_STANDARD as u8);
                XLogRegisterBufData(0, delta.as_bytes().as_ptr(), delta.len as u32);
                let position = XLogInsert(pg_sys::RmgrIds::RM_GENERIC_ID as u8, 0);
                let header = pg_sys::BufferGetPage(buffer).cast::<PageHeaderData>();
                (*header).pd_lsn = pg_sys::PageXLogRecPtr { xlogid: (position >> 32) as u32, xrecoff: position as u32 };
            }
            pg_sys::CritSectionCount -= 1;
        });
    }
}

/// Replaces the whole page, whatever it held, and logs its image.
///
/// # Safety
/// The buffer is pinned and locked exclusively.
pub unsafe fn initialize(buffer: Buffer, content: &Page, logged: bool) {
    // SAFETY: the lock gives this backend the page, and the steps are those of `commit`.
    unsafe {
        let page = pg_sys::BufferGetPage(buffer).cast::<Page>();
        pg_sys::CritSectionCount += 1;
        pg_sys::PageInit(page.cast(), PAGE_SIZE, 0);
        (*page).identity = content.identity;
        (*page).body.copy_from_slice(&content.body);
        (*page.cast::<PageHeaderData>()).pd_lower = content.used() as u16;
        pg_sys::MarkBufferDirty(buffer);
        if logged {
            pg_sys::log_newpage_buffer(buffer, true);
        }
        pg_sys::CritSectionCount -= 1;
    }
}
