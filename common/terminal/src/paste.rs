//! Taking the rest of a paste from the terminal, so that no secret is left for the shell.

use std::io;

use zeroize::Zeroizing;

/// What arrives, unseen, until the terminal has been quiet for a moment.
#[cfg(unix)]
pub fn rest() -> io::Result<Zeroizing<String>> {
    use std::io::Read;

    use porch_core::limits;
    use rustix::termios::{LocalModes, OptionalActions, SpecialCodeIndex, tcgetattr, tcsetattr};

    const QUIET_TENTHS_OF_A_SECOND: u8 = 4;
    const INTERRUPT: char = '\u{3}';

    let terminal = std::fs::File::open("/dev/tty")?;
    let usual = tcgetattr(&terminal)?;
    let mut hidden = usual.clone();
    // A signal now would leave the terminal without its echo.
    hidden.local_modes -= LocalModes::ECHO | LocalModes::ICANON | LocalModes::ISIG;
    hidden.special_codes[SpecialCodeIndex::VMIN] = 0;
    hidden.special_codes[SpecialCodeIndex::VTIME] = QUIET_TENTHS_OF_A_SECOND;
    tcsetattr(&terminal, OptionalActions::Now, &hidden)?;
    let mut bytes = Zeroizing::new(Vec::with_capacity(limits::TYPED_BYTES_MAX));
    let read = (&terminal).take(limits::TEXT_FILE_BYTES_MAX).read_to_end(&mut bytes);
    tcsetattr(&terminal, OptionalActions::Flush, &usual)?;
    read?;
    let mut text = Zeroizing::new(String::with_capacity(bytes.len()));
    for typed in String::from_utf8_lossy(&bytes).chars() {
        match typed {
            INTERRUPT => return Err(io::ErrorKind::Interrupted.into()),
            '\u{8}' | '\u{7f}' => drop(text.pop()),
            _ => text.push(typed),
        }
    }
    Ok(text)
}

/// Here the lines of a paste are read one by one.
#[cfg(not(unix))]
pub fn rest() -> io::Result<Zeroizing<String>> {
    Ok(Zeroizing::default())
}
