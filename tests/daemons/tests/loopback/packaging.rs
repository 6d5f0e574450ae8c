//! The scripts that build the programs, run against tools that only pretend.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use anyhow::Result;
use meshtime_rig::programs::workspace;
use tempfile::TempDir;

/// A folder of shell scripts that stand first on the path. Each notes its call in `calls`.
struct Tools(TempDir);

impl Tools {
    fn new(scripts: &[(&str, &str)]) -> Result<Self> {
        let folder = TempDir::new()?;
        for (name, script) in scripts {
            let path = folder.path().join(name);
            fs::write(
                &path,
                format!("#!/bin/sh\necho {name} \"$@\" >> \"${{0%/*}}/calls\"\n{script}\n"),
            )?;
            fs::set_permissions(path, fs::Permissions::from_mode(0o755))?;
        }
        Ok(Self(folder))
    }

    /// The exit code of a command in `systemd/`, and all that it printed.
    fn run(&self, command: &str, variables: &[(&str, &str)]) -> Result<(Option<i32>, String)> {
        let path = format!("{}:/usr/bin:/bin", self.0.path().display());
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("\"$0\"/{command} 2>&1")]).arg(workspace().join("systemd"));
        let output =
            shell.env("PATH", path).envs(variables.to_vec()).current_dir(&self.0).output()?;
        Ok((output.status.code(), String::from_utf8(output.stdout)?))
    }

    fn calls(&self) -> String {
        fs::read_to_string(self.0.path().join("calls")).unwrap_or_default()
    }
}

#[test]
fn no_package_is_built_that_needs_a_newer_c_library_than_its_hosts_have() -> Result<()> {
    let readelf = "printf 'Name: GLIBC_%s  Flags: %s\\n' 2.4 none $NEEDED none 2.40 WEAK";
    let tools = Tools::new(&[("readelf", readelf)])?;
    let run = |variables| tools.run("debian/needed-libc.sh program", variables);
    assert_eq!(run(&[("NEEDED", "2.34")])?, (Some(0), "2.34\n".to_owned()));
    assert_eq!(run(&[("NEEDED", "2.39"), ("HOSTS_LIBC", "2.39")])?, (Some(0), "2.39\n".to_owned()));
    let (code, said) = run(&[("NEEDED", "2.36")])?;
    assert!(
        code == Some(2) && said.contains("need glibc 2.36") && said.contains("hint:"),
        "{said}"
    );
    Ok(())
}

#[test]
fn cross_tools_that_cannot_be_installed_leave_dpkg_as_it_was() -> Result<()> {
    let dpkg = "case $1 in --print-architecture) echo amd64;; --print-foreign*) echo armhf;; esac";
    for (release, changes) in [
        ("noble", [].as_slice()),
        ("bookworm", &["dpkg --add-architecture arm64", "dpkg --remove-architecture arm64"]),
    ] {
        let scripts =
            [("dpkg", dpkg), ("dpkg-query", "false"), ("apt-get", "false"), ("id", "echo 0")];
        let tools = Tools::new(&scripts)?;
        fs::write(tools.0.path().join("release"), format!("VERSION_CODENAME={release}\n"))?;
        let (code, said) =
            tools.run("debian/install-cross-tools.sh", &[("OS_RELEASE", "release")])?;
        assert!(code != Some(0) && said.contains("Debian 12") == changes.is_empty(), "{said}");
        let calls = tools.calls();
        let made: Vec<_> = calls.lines().filter(|line| line.contains("-architecture ")).collect();
        assert_eq!(made, changes);
    }
    Ok(())
}

#[test]
fn a_static_build_names_what_it_lacks_before_it_starts() -> Result<()> {
    let tools = Tools::new(&[("rustc", "echo /nowhere"), ("cargo", "echo built")])?;
    for (architectures, cure) in [("sparc", "choose x86_64"), ("armv7", "rustup target add armv7")]
    {
        let command = format!("static/build.sh {architectures}");
        let (code, said) = tools.run(&command, &[("RUST_SRC_PATH", "/nowhere")])?;
        assert!(code == Some(2) && said.contains(cure) && !said.contains("built"), "{said}");
    }
    Ok(())
}
