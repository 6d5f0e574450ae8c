//! An air between tap devices. Virtual radios pass a frame on in no time; this one has air time,
//! each host's own delays, and an access point or a mesh in between.

mod channel;
mod delay;
mod model;
mod tap;

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use meshtime_rig::{Namespace, Span, raw_now};
use nix::poll::{PollFd, PollFlags, ppoll};

use delay::Delay;
pub use model::{Layout, Role};
use model::{Model, Station};
use tap::Tap;

/// What the hosts on an air are like.
#[derive(Clone, Debug, clap::Args)]
pub struct Hosts {
    /// In the modelled air, the delay from driver to adapter: even, pi-a, pi-b, laptop,
    /// broadcom, intel-a, intel-b, a constant, or FILE:COLUMN. Hosts take turns through a list
    #[arg(long, value_name = "DELAY,..", default_value = "pi-a")]
    pub send_delay: String,
    /// Likewise from a frame's end to the kernel's stamp
    #[arg(long, value_name = "DELAY,..", default_value = "laptop")]
    pub receive_delay: String,
    /// Let the drivers in the modelled air stamp what they send, as no Wi-Fi driver does
    #[arg(long)]
    pub driver_stamps: bool,
    /// The seed of the modelled air
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

/// A running air. It ends soon after the last clone is dropped.
#[derive(Clone, Debug)]
pub struct Air {
    sent: Arc<[AtomicU64]>,
}

impl Air {
    /// Gives each member an interface of that name on a new air.
    pub fn start(
        layout: Layout,
        members: &[(Namespace, Role)],
        interface: &str,
        hosts: &Hosts,
    ) -> Result<Self> {
        let delays = |list: &str| list.split(',').map(Delay::named).collect::<Result<Vec<_>>>();
        let (sends, receives) = (delays(&hosts.send_delay)?, delays(&hosts.receive_delay)?);
        let (mut taps, mut stations) = (Vec::new(), Vec::new());
        for (index, &(ref host, role)) in members.iter().enumerate() {
            let tap = Tap::new(host, interface, model::address(index))?;
            if role != Role::Wired && !hosts.driver_stamps {
                tap.withhold_send_stamps()?;
            }
            taps.push(tap);
            let [send, receive] = [&sends, &receives].map(|all| all[index % all.len()].clone());
            stations.push(Station { role, send, receive });
        }
        let air = Self { sent: members.iter().map(|_| AtomicU64::new(0)).collect() };
        let (player, model) = (air.clone(), Model::new(layout, stations, hosts.seed));
        std::thread::spawn(move || player.play(model, &taps).expect("the air has failed"));
        Ok(air)
    }

    /// The frames that a member has sent, without those that it only passed on.
    pub fn frames_sent(&self, member: usize) -> u64 {
        self.sent[member].load(Ordering::Relaxed)
    }

    fn play(&self, mut model: Model, taps: &[Tap]) -> Result<()> {
        tap::take_priority()?;
        let mut buffer = [0; 2048];
        let mut waits: Vec<_> =
            taps.iter().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN)).collect();
        while Arc::strong_count(&self.sent) > 1 {
            let pause = model.next_delivery().map_or(Span::from_secs(1), |at| at - raw_now());
            ppoll(&mut waits, Some(pause.max(Span::ZERO).to_duration().into()), None)?;
            while let Some((station, frame)) = model.poll(raw_now()) {
                taps[station].deliver(&frame.bytes);
            }
            for station in (0..taps.len()).filter(|it| waits[*it].any() == Some(true)) {
                while let Some((at, frame)) = taps[station].take_sent(&mut buffer)? {
                    self.sent[station].fetch_add(1, Ordering::Relaxed);
                    model.send(at, station, frame);
                }
            }
        }
        Ok(())
    }
}
