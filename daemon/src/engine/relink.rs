//! Closing and opening links, which can wait for a radio's driver.

use anyhow::Context;
use meshtime_radio::{Link, LinkConfig, LinkError};

/// The way from one set of links to another. It can be gone on any thread.
pub struct Relink {
    pub closing: Vec<Link>,
    pub opening: Vec<LinkConfig>,
    /// What the old links were opened with.
    pub followed_ibss: bool,
    pub follow_ibss: bool,
}

/// The links that a [`Relink`] leaves open.
pub struct Relinked {
    pub links: Vec<Link>,
    /// Why these are the old ones again.
    pub failure: Option<LinkError>,
}

impl Relink {
    /// Opens all the new links, or else the old ones again. It fails if neither can be done.
    pub fn carry_out(self) -> anyhow::Result<Relinked> {
        // The old go first, because a new one may need the same radio.
        let old: Vec<_> = self.closing.into_iter().map(|link| link.config().clone()).collect();
        match open_all(self.opening, self.follow_ibss) {
            Ok(links) => Ok(Relinked { links, failure: None }),
            Err(failure) => {
                let links = open_all(old, self.followed_ibss)
                    .with_context(|| format!("{failure}\nand the old links are lost"))?;
                Ok(Relinked { links, failure: Some(failure) })
            }
        }
    }
}

fn open_all(configs: Vec<LinkConfig>, follow_ibss: bool) -> Result<Vec<Link>, LinkError> {
    configs.into_iter().map(|config| Link::open_with(config, follow_ibss)).collect()
}
