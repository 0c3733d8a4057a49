//! Files and their names.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io;

/// The inverse of `OsStr::as_encoded_bytes`. On Windows, what is not Unicode becomes U+FFFD.
pub fn name_from_bytes(bytes: Vec<u8>) -> OsString {
    cfg_select! {
        unix => std::os::unix::ffi::OsStringExt::from_vec(bytes),
        windows => String::from_utf8_lossy(&bytes).into_owned().into(),
    }
}

/// Whether both describe one file, which may have two names.
pub fn is_same(a: &Metadata, b: &Metadata) -> bool {
    #[cfg(unix)]
    let identity = |file: &Metadata| {
        use std::os::unix::fs::MetadataExt;
        (file.dev(), file.ino())
    };
    // Stable Rust does not give Windows's file index. These times count in steps of 100 ns.
    #[cfg(windows)]
    let identity = |file: &Metadata| (file.created().ok(), file.modified().ok(), file.len());
    identity(a) == identity(b)
}

/// Fills `bytes` from `offset` on. Several threads may do so at once. On Windows it moves the file's cursor.
pub fn read_at(file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    cfg_select! {
        unix => std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset),
        windows => io::Read::read_exact(&mut windows::Cursor { file, offset }, bytes),
    }
}

/// Writes all `bytes` from `offset` on. Several threads may do so at once. On Windows it moves the file's cursor.
pub fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    cfg_select! {
        unix => std::os::unix::fs::FileExt::write_all_at(file, bytes, offset),
        windows => io::Write::write_all(&mut windows::Cursor { file, offset }, bytes),
    }
}

/// Whether a write to standard output failed because its terminal has hung up.
pub fn is_terminal_gone(error: &io::Error) -> bool {
    cfg_select! {
        unix => {
            use std::os::unix::fs::FileTypeExt;
            // Such a terminal no longer answers as one, but is still a device.
            let is_device = || std::fs::metadata("/dev/stdout").is_ok_and(|it| it.file_type().is_char_device());
            error.raw_os_error() == Some(rustix::io::Errno::IO.raw_os_error()) && is_device()
        }
        windows => {
            const ERROR_PIPE_NOT_CONNECTED: i32 = 233;
            error.raw_os_error() == Some(ERROR_PIPE_NOT_CONNECTED)
        }
    }
}

#[cfg(windows)]
mod windows {
    use std::fs::File;
    use std::io::{self, Read, Write};
    use std::os::windows::fs::FileExt;

    /// A position of its own in a shared file.
    pub struct Cursor<'a> {
        pub file: &'a File,
        pub offset: u64,
    }

    impl Read for Cursor<'_> {
        fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
            self.file.seek_read(bytes, self.offset).inspect(|&count| self.offset += count as u64)
        }
    }

    impl Write for Cursor<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.file.seek_write(bytes, self.offset).inspect(|&count| self.offset += count as u64)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn bytes_are_read_back_from_their_offset_but_not_past_the_end() {
        let (file, mut bytes) = (tempfile::tempfile().unwrap(), [0; 3]);
        write_at(&file, 4, b"later").unwrap();
        write_at(&file, 0, b"soon").unwrap();
        read_at(&file, 3, &mut bytes).unwrap();
        assert_eq!(&bytes, b"nla");
        assert_eq!(read_at(&file, 7, &mut bytes).unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }

    #[test]
    fn a_hard_link_is_the_same_file_and_another_file_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let [file, link, other] = ["file", "link", "other"].map(|name| folder.path().join(name));
        fs::write(&file, "one").unwrap();
        fs::write(&other, "another").unwrap();
        fs::hard_link(&file, &link).unwrap();
        let [file, link, other] = [file, link, other].map(|path| path.metadata().unwrap());
        assert!(is_same(&file, &link) && !is_same(&file, &other));
    }
}
