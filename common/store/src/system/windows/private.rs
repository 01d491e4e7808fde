//! The user of this process, and files that no other user can open.

use std::{
    fs::File,
    io,
    os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle},
    path::Path,
    ptr::null_mut,
};

use windows_sys::Win32::{
    Foundation::{GENERIC_READ, GENERIC_WRITE, INVALID_HANDLE_VALUE, LocalFree},
    Security::{
        Authorization::{
            ConvertSidToStringSidW, ConvertStringSecurityDescriptorToSecurityDescriptorW,
            SDDL_REVISION_1,
        },
        GetTokenInformation, SECURITY_ATTRIBUTES, TOKEN_INFORMATION_CLASS, TOKEN_QUERY, TOKEN_USER,
        TokenElevation, TokenUser,
    },
    Storage::FileSystem::{
        CREATE_NEW, CreateDirectoryW, CreateFileW, FILE_ATTRIBUTE_NORMAL, FILE_SHARE_DELETE,
        FILE_SHARE_READ, FILE_SHARE_WRITE,
    },
    System::Threading::{GetCurrentProcess, OpenProcessToken},
};

use super::{checked, verbatim, wide};

/// Room for a user with the longest identifier, aligned for the pointer to it.
type Answer = [u64; 16];

/// The security identifier of this process's user, such as `S-1-5-21-…`.
pub fn user_id() -> io::Result<String> {
    let (mut answer, mut text) = (Answer::default(), null_mut());
    ask_token(TokenUser, &mut answer, size_of::<Answer>())?;
    // SAFETY: the answer starts with this structure, which points into it. The text ends in a zero,
    // and is freed after its last use.
    unsafe {
        let user = answer.as_ptr().cast::<TOKEN_USER>().read();
        checked(ConvertSidToStringSidW(user.User.Sid, &mut text))?;
        let units: Vec<u16> = (0..).map(|at| *text.add(at)).take_while(|&it| it != 0).collect();
        LocalFree(text.cast());
        Ok(String::from_utf16_lossy(&units))
    }
}

/// Whether this process was started "as administrator".
pub fn is_elevated() -> bool {
    let mut answer = Answer::default();
    ask_token(TokenElevation, &mut answer, size_of::<u32>()).is_ok() && answer[0] != 0
}

/// Creates a folder for its user alone, as all will be that is made in it.
pub(crate) fn create_private_folder(path: &Path) -> io::Result<()> {
    let path = wide(&verbatim(path)?)?;
    // SAFETY: the path ends in a zero, and both arguments outlive the call.
    privately("OICI", |rights| checked(unsafe { CreateDirectoryW(path.as_ptr(), rights) }))
}

/// Creates a file for its user alone, where there was nothing.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    let (path, access) = (wide(&verbatim(path)?)?, GENERIC_READ | GENERIC_WRITE);
    let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    // SAFETY: as above, and nothing else owns the new handle.
    privately("", |rights| unsafe {
        let (how, flags) = (CREATE_NEW, FILE_ATTRIBUTE_NORMAL);
        match CreateFileW(path.as_ptr(), access, sharing, rights, how, flags, null_mut()) {
            INVALID_HANDLE_VALUE => Err(io::Error::last_os_error()),
            handle => Ok(File::from_raw_handle(handle)),
        }
    })
}

/// Calls `create` with full rights for this user and the system, and none inherited.
fn privately<T>(
    handed_on: &str,
    create: impl FnOnce(&SECURITY_ATTRIBUTES) -> io::Result<T>,
) -> io::Result<T> {
    let rules = format!("D:P(A;{handed_on};FA;;;{})(A;{handed_on};FA;;;SY)", user_id()?);
    let (rules, mut descriptor) = (wide(rules.as_ref())?, null_mut());
    // SAFETY: the text ends in a zero, and the pointer outlives the call.
    checked(unsafe {
        ConvertStringSecurityDescriptorToSecurityDescriptorW(
            rules.as_ptr(),
            SDDL_REVISION_1,
            &mut descriptor,
            null_mut(),
        )
    })?;
    let created = create(&SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        lpSecurityDescriptor: descriptor,
        bInheritHandle: 0,
    });
    // SAFETY: the system allocated it above, and nothing uses it any more.
    unsafe { LocalFree(descriptor) };
    created
}

/// Fills `len` bytes of `answer`. Some questions are answered only into room of the exact size.
fn ask_token(question: TOKEN_INFORMATION_CLASS, answer: &mut Answer, len: usize) -> io::Result<()> {
    let (mut token, mut used, len) = (null_mut(), 0, len.min(size_of::<Answer>()) as u32);
    // SAFETY: nothing else owns the new handle, and `answer` has at least `len` bytes.
    unsafe {
        checked(OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &mut token))?;
        let (token, into) = (OwnedHandle::from_raw_handle(token), answer.as_mut_ptr().cast());
        checked(GetTokenInformation(token.as_raw_handle(), question, into, len, &mut used))
    }
}
