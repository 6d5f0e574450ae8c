//! Questions on the terminal, and the ways in which a join code comes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use meshtime_setup::JoinCode;

use crate::output;

pub const NO_CODE_HERE: &str =
    "hint: give --join alone and paste the code, or name a file that holds it";

/// Whether there is someone to ask.
pub fn is_possible() -> bool {
    io::stdin().is_terminal()
}

pub fn yes(question: &str, default: bool) -> Result<bool> {
    decide(question, default, answer)
}

/// Asks on the controlling terminal, which a command has even while its input is a pipe.
/// Without one there is nobody to ask, and the answer is none.
pub fn yes_on_the_terminal(question: &str) -> Result<Option<bool>> {
    let Ok(terminal) = File::options().read(true).write(true).open("/dev/tty") else {
        return Ok(None);
    };
    let mut input = BufReader::new(&terminal);
    decide(question, false, |prompt| exchange(prompt, &terminal, &mut input)).map(Some)
}

/// There is no default, even with one choice.
pub fn one_of(question: &str, choices: &[String]) -> Result<String> {
    loop {
        let answer = answer(&format!("{question} ({})", choices.join(", ")))?;
        if choices.contains(&answer) {
            return Ok(answer);
        }
    }
}

/// The code in `file`, or else at a prompt or on standard input.
pub fn join_code(file: Option<&Path>) -> Result<JoinCode> {
    let (mut bytes, limit) = (Vec::new(), JoinCode::LONGEST_TEXT as u64 + 1);
    match file.filter(|file| *file != Path::new("-")) {
        Some(file) => {
            ensure!(
                file.exists() || !JoinCode::is_in(&file.to_string_lossy()),
                "a join code holds the key, and every user can read a command line\n{NO_CODE_HERE}"
            );
            // The name stays out of the message: it may be a code that has lost its start.
            File::open(file)
                .and_then(|file| file.take(limit).read_to_end(&mut bytes))
                .context("cannot read the file that --join names")?;
        }
        None if is_possible() => return pasted_code(),
        None => drop(io::stdin().take(limit).read_to_end(&mut bytes)?),
    }
    JoinCode::parse(&bytes)
}

/// A paste may bring line breaks with it. Its rest must not be left for the shell, or be taken for
/// the next answer.
fn pasted_code() -> Result<JoinCode> {
    let mut text = answer("Join code:")?;
    loop {
        let code = JoinCode::parse(text.as_bytes());
        if code.is_ok() || !JoinCode::is_in(&text) {
            return code;
        }
        match answer("That is not a whole code. The rest of it, or Enter to stop:")? {
            rest if rest.is_empty() => return code,
            again if JoinCode::is_in(&again) => text = again,
            rest => text += &rest,
        }
    }
}

fn decide(
    question: &str,
    default: bool,
    mut ask: impl FnMut(&str) -> Result<String>,
) -> Result<bool> {
    let choices = if default { "[Y/n]" } else { "[y/N]" };
    loop {
        match ask(&format!("{question} {choices}"))?.to_lowercase().as_str() {
            "" => return Ok(default),
            "y" | "yes" => return Ok(true),
            "n" | "no" => return Ok(false),
            _ => {}
        }
    }
}

fn answer(prompt: &str) -> Result<String> {
    exchange(prompt, io::stderr(), io::stdin().lock())
}

fn exchange(prompt: &str, mut screen: impl Write, mut keyboard: impl BufRead) -> Result<String> {
    write!(screen, "{} ", output::plain(prompt))?;
    let mut line = Vec::new();
    let length = keyboard.read_until(b'\n', &mut line)?;
    ensure!(length > 0, "there was no answer, so nothing was changed");
    Ok(String::from_utf8_lossy(&line).trim().to_owned())
}
