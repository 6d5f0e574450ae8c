//! An air between tap devices. Virtual radios pass a frame on in no time; this one has air time,
//! each host's own delays, and an access point or a mesh in between.

mod channel;
mod model;
mod tap;
mod trouble;

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};

use anyhow::{Context, Result};
use meshtime_air::{Delay, TrueTime};
use meshtime_protocol::LocalTime;
use meshtime_rig::{Namespace, Span, raw_now};
use nix::poll::{PollFd, PollFlags, ppoll};

pub use model::{Layout, Role};
use model::{Model, Plan, Station};
use tap::Tap;
pub use trouble::{Heat, Trouble};

use crate::extra::Extra;

/// What the hosts on an air are like.
#[derive(Clone, Debug, clap::Args)]
pub struct Hosts {
    /// In the modelled air, the delay from driver to adapter: even, pi-a, pi-b, laptop,
    /// pi4-good, pi4-bad, broadcom, intel-a, intel-b, a constant, or FILE:COLUMN. Hosts take turns through a list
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
    #[arg(skip)]
    pub trouble: Trouble,
}

/// A running air. It ends soon after the last clone is dropped.
#[derive(Clone, Debug)]
pub struct Air {
    sent: Arc<[AtomicU64]>,
    trouble: Trouble,
    /// When the model's time began, in nanoseconds of the raw clock.
    began: Arc<AtomicI64>,
}

impl Air {
    /// Gives each member an interface of that name on a new air.
    pub fn start(
        layout: Layout,
        members: &[(Namespace, Role)],
        interface: &str,
        hosts: &Hosts,
    ) -> Result<Self> {
        let delays = |list: &str| list.split(',').map(delay_named).collect::<Result<Vec<_>>>();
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
        let air = Self {
            sent: members.iter().map(|_| AtomicU64::new(0)).collect(),
            trouble: hosts.trouble.clone(),
            began: Arc::new(raw_now().as_nanos().into()),
        };
        let (player, seed) = (air.clone(), hosts.seed);
        let plan = Plan::new(layout, stations, hosts.trouble.clone());
        std::thread::spawn(move || player.play(&plan, seed, &taps).expect("the air has failed"));
        Ok(air)
    }

    /// The frames that a member has sent, without those that it only passed on.
    pub fn frames_sent(&self, member: usize) -> u64 {
        self.sent[member].load(Ordering::Relaxed)
    }

    /// Starts the model anew if it has a load or heat, which count from its start. Frames that are on
    /// their way are lost.
    pub fn begin_trouble(&self) {
        if self.trouble.load.is_some() || self.trouble.heat.is_some() {
            self.began.store(raw_now().as_nanos(), Ordering::Relaxed);
        }
    }

    /// What the last member's clock is taken to have gained by then.
    pub fn gain_at(&self, raw: LocalTime) -> Span {
        self.trouble.gain_at(raw - self.began())
    }

    fn began(&self) -> LocalTime {
        LocalTime::ZERO + Span::from_nanos(self.began.load(Ordering::Relaxed))
    }

    fn play(&self, plan: &Plan, seed: u64, taps: &[Tap]) -> Result<()> {
        tap::take_priority()?;
        let mut buffer = [0; 2048];
        let mut waits: Vec<_> =
            taps.iter().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN)).collect();
        let (mut model, mut began) = (Model::new(plan, seed), self.began());
        while Arc::strong_count(&self.sent) > 1 {
            let due = model.next_delivery().map(|at| began + at.since_origin());
            let pause = due.map_or(Span::from_secs(1), |at| at - raw_now());
            ppoll(&mut waits, Some(pause.max(Span::ZERO).to_duration().into()), None)?;
            if began != self.began() {
                (model, began) = (Model::new(plan, seed), self.began());
            }
            let in_model = |raw: LocalTime| TrueTime::ZERO + (raw - began);
            while let Some((station, packet)) = model.poll(in_model(raw_now())) {
                taps[station].deliver(&packet.payload);
            }
            for station in (0..taps.len()).filter(|it| waits[*it].any() == Some(true)) {
                while let Some((at, frame)) = taps[station].take_sent(&mut buffer)? {
                    self.sent[station].fetch_add(1, Ordering::Relaxed);
                    model.send(in_model(at), station, frame);
                }
            }
        }
        Ok(())
    }
}

/// A built-in delay, a constant, or `FILE:COLUMN` of a table among the [traces](Extra::Traces).
fn delay_named(name: &str) -> Result<Delay> {
    if let Some((file, column)) = name.split_once(':') {
        let folder = Extra::Traces.variable();
        return Delay::load(&Extra::Traces.folder().join(file), column)
            .with_context(|| format!("cannot use {file:?} in ${folder}/traces"));
    }
    name.parse().ok().map(Delay::constant).or_else(|| Delay::built_in(name)).with_context(|| {
        let known = Vec::from_iter(Delay::names()).join(", ");
        format!("there is no delay {name:?}\nhint: use {known}, 150us or FILE:COLUMN")
    })
}
