//! The choices in `chorus` that decide how it behaves. Sizes of tables and the numerics of the
//! estimators stand with their code.

use crate::time::{Skew, Span};

macro_rules! tuning {
    ($($(#[$doc:meta])* $name:ident: $kind:ty = $value:expr,)*) => {
        /// The algorithm's constants. Each part takes them as an argument, so a test can try others.
        #[derive(Clone, Debug)]
        pub(crate) struct Tuning {
            $($(#[$doc])* pub $name: $kind,)*
        }

        /// What nodes run with.
        pub(crate) const TUNING: Tuning = Tuning { $($name: $value,)* };
    };
}

const fn us(micros: i64) -> Span {
    Span::from_micros(micros)
}

const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

const fn secs(secs: i64) -> Span {
    Span::from_secs(secs)
}

tuning! {
    // The election.

    /// The reference is taken for gone when its heartbeat has stood still this long,
    gone_after: Span = secs(5),
    /// plus this for each hop, so that its nearest neighbors take over first,
    gone_per_hop: Span = secs(2),
    /// plus up to this at random.
    gone_spread: Span = secs(2),
    /// After this long in one epoch, a node leaves it only for a neighbor with a proven clock.
    settled_after: Span = secs(5),
    /// A neighbor that keeps to a weaker reference for this long does not hear the network.
    deaf_after: Span = secs(8),
    /// A node that has agreed with nobody for this long is on its own.
    alone_after: Span = secs(4),
    /// Within one timeline, a gap of up to this is slewed away, in either direction.
    largest_slew: Span = ms(20),
    /// A lone node slews away a lead of up to this over its own network, which takes 200 s.
    largest_yield: Span = secs(1),

    // Outvoting a reference whose crystal lurches.

    /// A member votes when the network's rate over its oscillator has moved by more than this.
    lurch: Skew = Skew::from_ppm(2.0),
    /// The reference gives in to a majority that has stood this long.
    reference_patience: Span = ms(1500),
    /// One of its neighbors takes over after this long.
    neighbor_patience: Span = secs(10),
    /// A rate is forgotten, or taken for the new normal, in about this time.
    rate_memory: Span = secs(30),
    /// A member that has been silent for longer has no vote.
    voter_lifetime: Span = secs(5),
    /// At a takeover the rate leans on its mean over this many readings, an hour's,
    long_memory: f64 = 3600.0,
    /// but not on fewer than this: of a young estimate, the latest reading is the best.
    shortest_memory: u32 = 40,
    /// When a clock has lurched, the bound allows for this change of rate,
    largest_lurch: Skew = Skew::from_ppm(240.0),
    /// over this long before, and as long after.
    alarm_lasts: Span = secs(5),
    /// A lurch may have begun this long before the last offer that showed nothing of it.
    unnoticed_lurch: Span = secs(2),

    // Believing a neighbor's clock.

    /// No two sound crystals differ by more.
    widest_skew: Skew = Skew::from_ppm(1000.0),
    /// A broken one may be off by four times this.
    broken_skew: Skew = Skew::from_ppm(2500.0),
    /// A frame may seem to arrive this much before it was sent, on top of the estimate's doubt.
    earliest_delivery: Span = us(500),
    /// A frame or a round trip that takes longer has been held up, and is no sample of a clock.
    prompt: Span = ms(50),
    /// The longest that an access point holds a frame.
    longest_hold: Span = secs(2),
    /// Frames in a row that do not fit, before the estimate is given up.
    strikes: u8 = 3,
    /// A clock is proven after this many sound frames
    trial_frames: u32 = 3,
    /// over this long,
    trial: Span = ms(400),
    /// if they give its rate this well.
    known_skew: Skew = Skew::from_ppm(20.0),
    /// With noisy stamps it must keep pace for this long,
    noisy_trial: Span = ms(750),
    /// to within this jitter. A clock that runs 1% off cannot.
    trial_jitter: Span = ms(3),
    /// A clock that has been given up is ignored until it has been sound this long.
    retrial: Span = secs(4),
    /// An echo shows for this long that the neighbor hears us.
    echo_lifetime: Span = secs(30),

    // What averaging cannot remove, as sigmas.

    /// From precise stamps: two nodes are not equally far from the senders that both hear.
    geometry: Span = Span::from_nanos(150),
    /// From software stamps: no two hosts' latencies are quite alike.
    unlike_hosts: Span = us(1),
    /// Steady latencies differ by as much as the round trip leaves room for, up to this.
    unlike_steady_hosts: Span = us(5),
    /// Unlike latencies that have not shown yet bias a fit by this many sigmas of the samples' mean.
    unlike_unseen: f64 = 3.0,
    /// Once they have shown, the sigma is this many times the largest bias that they allow.
    unlike_shown: f64 = 2.0,
    /// Until they have had a chance to, the bound allows for hosts that differ by three times this,
    unlike_untested: Span = us(100),
    /// and for less with each of this many samples.
    likeness_samples: usize = 1500,
    /// Between a radio and its host: no two hosts' fastest stamps are equally late.
    unlike_floors: Span = us(3),
    /// Neighbors cannot know that doubt, so a host with more than this keeps its send reports back.
    reportable: Span = us(80),
    /// Of a delay that is seen in one direction only: from a sender's queue to the air,
    unseen_queue: Span = us(500),
    /// and of one host's fastest stamps against another's.
    unseen_latency: Span = us(10),

    // Telling the kind of path.

    /// With no more neighbors than this, each has room to echo us, and common view with all is cheap.
    few_neighbors: usize = 8,
    /// It takes this many round trips by broadcast to tell how far away a neighbor is.
    telling_trips: u32 = 12,
    /// The shortest of n has grown if it is longer than before by this many usual spreads, over √n.
    unlucky_trips: f64 = 2.0,
    /// Two ways of measuring one offset may differ by this, and both be true.
    path_tolerance: Span = us(10),
    /// A broadcast that takes longer than this was held.
    held: Span = ms(20),
    /// The share of such is averaged over about this many.
    held_memory: f64 = 8.0,
    /// A path counts as held above the first share, and until it falls below the second.
    held_shares: (f64, f64) = (0.3, 0.05),
    /// Only a path with a shorter round trip can prove to be direct; a radio says so itself.
    longest_wire: Span = ms(1),
    /// Evidence against a neighbor's broadcasts counts for this long.
    suspicion: Span = secs(15),

    // Offers and the bound.

    /// The most offers that are kept.
    kept_offers: usize = 6,
    /// One that is younger than this stays even if a new one contradicts it.
    fresh_offer: Span = secs(2),
    /// A source whose sigma grows this many times at once has lost its footing.
    collapse: i64 = 4,
    /// Offers are weighed by this power of their sigmas' inverse. Theirs are not independent errors,
    /// or it would be two.
    weight_power: i32 = 3,
    /// The bound is this many sigmas, and two offers that are further apart contradict each other.
    sigmas: i64 = 4,
    /// It also has this many sigmas of what a step in rate can do before it is noticed,
    blind_sigmas: i64 = 3,
    /// (the reference averages that over this many of its neighbors' frames)
    blind_memory: i64 = 8,
    /// a margin for rounding,
    resolution: Span = Span::from_nanos(20),
    /// and this drift for as long as a heartbeat is overdue.
    holdover_drift: Skew = Skew::from_ppm(1.0),
    /// A gap is slewed away in this time, if the clock's limit allows.
    slew_time: Span = ms(100),
    /// A rate that is known this well is good to vote by. A node that has found a network serves its
    /// time once it has one,
    good_rate: Skew = Skew::from_ppm(1.0),
    /// or after this long.
    longest_join: Span = ms(600),
    /// Until then its clock stays this far behind: more than it can gain meanwhile.
    joining_margin: Span = ms(10),

    // The reference's clock.

    /// It keeps time by a radio's counter once it knows that counter's rate this well.
    known_rate: Skew = Skew::from_ppm(0.5),
    /// An anchor slews away a gap of up to this to the UTC second, and otherwise steps to the next.
    largest_utc_slew: Span = ms(20),
    /// It aims to do so in this time,
    utc_slew_time: Span = secs(3),
    /// at no more than this rate,
    fastest_utc_slew: Skew = Skew::from_ppm(200.0),
    /// and turns the network's rate at each review by between this
    gentlest_utc_turn: Skew = Skew::from_ppm(0.5),
    /// and this, so that all nodes stay together.
    sharpest_utc_turn: Skew = Skew::from_ppm(20.0),

    // Broadcasts.

    /// The interval between turns just after a change,
    shortest_interval: Span = ms(80),
    /// and when settled.
    longest_interval: Span = secs(1),
    /// Each is this much longer than the last.
    interval_growth: f64 = 1.4,
    /// Where stamps leave more doubt than this, the settled interval shrinks in proportion,
    content_with: Span = us(2),
    /// down to this.
    noisy_interval: Span = ms(400),
    /// That doubt is averaged over about this many frames.
    doubt_memory: i64 = 32,
    /// A silent node speaks up when it hears fewer like frames than this in an interval,
    too_few_voices: usize = 5,
    /// and a speaker falls silent at this many. The gap keeps the same nodes speaking.
    plenty_of_voices: usize = 8,
    /// While the step from radio to host leaves more doubt than this, both grow in proportion,
    host_content_with: Span = Span::from_nanos(400),
    /// up to this many times.
    most_voices: usize = 4,
    /// With more doubt than this, a node asks its neighbors for the shorter interval.
    host_wants_frames: Span = Span::from_nanos(2200),
    /// A node that a neighbor leans on speaks for this long, however many others do.
    duty: Span = secs(3),
    /// A neighbor whose heartbeat is this many behind ours is cut off, but for our reply.
    cut_off_heartbeats: i64 = 3,
    /// A reply goes out within this time,
    reply_within: Span = ms(60),
    /// unless this many neighbors have said the same first.
    replies_enough: usize = 3,
    /// Replies come out of an allowance of this many, which refills at one a second.
    reply_allowance: f64 = 24.0,

    // Unicast exchanges.

    /// A client asks for this many a second, in one burst.
    exchanges: u8 = 4,
    /// Bursts come this far apart,
    burst_period: Span = secs(1),
    /// except for this many first ones with a neighbor,
    first_bursts: u32 = 4,
    /// which come this far apart.
    first_burst_period: Span = ms(400),
    /// An answer counts if it takes no more than this longer than the fastest.
    prompt_answer: Span = ms(10),
    /// A neighbor that is not yet a source is asked for this long at a time.
    courtship: Span = secs(3),
    /// A node shares this many answers a second among its clients,
    answers: usize = 11,
    /// and wants no more clients than this.
    most_clients: usize = 10,
    /// The pause between an answer and the next request of a burst.
    request_gap: Span = ms(8),
    /// An unanswered request is repeated before a station that has just sent dozes off again.
    request_timeout: Span = ms(70),
    /// A burst has up to this many requests more, to wake the other side.
    spare_requests: u8 = 3,
    /// A neighbor that has left this many bursts unanswered
    silent_bursts: u8 = 3,
    /// is left alone for this long.
    shunned_for: Span = secs(6),

    // Choosing whom to ask.

    /// A candidate that has been silent for longer is taken for gone.
    candidate_lifetime: Span = secs(60),
    /// A source is left when its heartbeat is this many behind ours,
    stale_heartbeats: i64 = 4,
    /// or when it has had nothing better than our own time for this long.
    barren_for: Span = secs(20),
    /// It is also left for one through which the way to the reference is this much of what it was,
    shorter_way: f64 = 0.55,
    /// or for one that is this much as far away,
    nearer_source: f64 = 0.7,
    /// unless that makes the whole way longer by this.
    detour: f64 = 1.25,
}
