//! A real chronyd with the settings that we ship, and NTP servers for it.

use std::net::UdpSocket;
use std::process::Command;
use std::{fs, thread};

use anyhow::Result;
use meshtime_protocol::UtcTime;
use meshtime_rig::{Process, Span, output, raw_now, sh};

use super::{Lab, SystemClock};

/// Where the shipped settings have the feed.
pub const FEED: &str = "/run/chrony.meshtime.sock";

const SHIPPED: &str = include_str!("../../../../systemd/chrony/meshtime.conf");

/// The lines of Debian's chrony.conf that bear on the clock. The shipped ones come after them.
const DEBIAN: &str = "maxupdateskew 100.0\nrtcsync\nmakestep 1 3\n";

/// Starts the chronyd that steers the guest's clock, with `more` settings. It answers monitoring
/// commands on port 323.
pub fn follow(lab: &Lab, _: &SystemClock, more: &str) -> Result<Process> {
    start(lab, "chronyd", &format!("{DEBIAN}{more}\n{SHIPPED}"), &[])
}

/// What `chronyc sources` prints.
pub fn sources() -> Result<String> {
    output(Command::new("chronyc").args(["-n", "sources"]))
}

/// Starts an NTS server on 127.0.0.2 and .3, which serves the guest's clock and leaves it alone.
/// Returns it with the setting that makes a client trust it.
pub fn serve_nts(lab: &Lab) -> Result<(Process, &'static str)> {
    sh("openssl req -config /dev/null -x509 -newkey ed25519 -nodes -subj /CN=lab -days 2 \
        -addext subjectAltName=IP:127.0.0.2,IP:127.0.0.3 -keyout /run/nts.key -out /run/nts.crt")?;
    let settings = "local stratum 1\nallow 127.0.0.0/8\ncmdport 0\nbindcmdaddress /\n\
                    ntsprocesses 0\nntsserverkey /run/nts.key\nntsservercert /run/nts.crt\n";
    Ok((start(lab, "nts", settings, &["-x"])?, "ntstrustedcerts /run/nts.crt\nnosystemcert\n"))
}

/// Serves NTP on loopback for the rest of the job, from a clock that reads `date` now and that
/// nothing steers. Returns the setting that names the server.
pub fn serve_ntp(date: UtcTime) -> Result<String> {
    const FROM_1900_TO_1970: Span = Span::from_secs(2_208_988_800);
    let (socket, began) = (UdpSocket::bind("127.0.0.1:0")?, raw_now());
    let port = socket.local_addr()?.port();
    thread::spawn(move || {
        let mut packet = [0; 48];
        while let Ok((_, client)) = socket.recv_from(&mut packet) {
            let nanos = (date + (raw_now() - began) + FROM_1900_TO_1970).as_nanos();
            let stamp = (((i128::from(nanos) << 32) / 1_000_000_000) as u64).to_be_bytes();
            // Version 4, a server, stratum 1, and a precision of a microsecond.
            let head = [0x24, 1, packet[2], 0xec, 0, 0, 0, 0, 0, 0, 0, 0];
            let reply = [&head[..], b"LAB\0", &stamp, &packet[40..], &stamp, &stamp].concat();
            let _ = socket.send_to(&reply, client);
        }
    });
    Ok(format!("server 127.0.0.1 port {port} iburst"))
}

fn start(lab: &Lab, name: &str, settings: &str, flags: &[&str]) -> Result<Process> {
    let file = format!("/etc/{name}.conf");
    fs::write(&file, format!("{settings}\nuser root\npidfile /run/{name}.pid\n"))?;
    let mut chronyd = Command::new("chronyd");
    Process::spawn(chronyd.args(["-d", "-f", &file]).args(flags), &lab.out(&format!("{name}.log")))
}
