//! The names of interfaces.

/// The kernel's rule for names, less the characters that could upset a terminal.
pub fn is_valid_name(name: &str) -> bool {
    let forbidden = |c: char| c == '/' || c == ':' || c.is_whitespace() || c.is_control();
    (1..libc::IFNAMSIZ).contains(&name.len())
        && !matches!(name, "." | "..")
        && !name.contains(forbidden)
}
