//! Requests to the kernel's generic netlink families.

pub mod cells;
pub mod nl80211;
pub mod nl802154;

use std::io::{self, Cursor};

use neli::FromBytesWithInput;
use neli::consts::nl::{NlmF, Nlmsg};
use neli::consts::socket::NlFamily;
use neli::genl::{AttrType, Genlmsghdr, GenlmsghdrBuilder, NlattrBuilder};
use neli::nl::{NlPayload, NlmsghdrBuilder};
use neli::socket::synchronous::NlSocketHandle;
use neli::types::{Buffer, GenlBuffer};
use neli::utils::Groups;

/// An attribute's number and value, in a request.
type Attribute<'a> = (u16, &'a [u8]);

/// A socket to one family. The kernel answers each request at once.
struct Family {
    socket: NlSocketHandle,
    id: u16,
}

impl Family {
    /// Fails with `NotFound` if the kernel has no such family.
    fn connect(name: &str) -> io::Result<Self> {
        let socket = NlSocketHandle::connect(NlFamily::Generic, None, Groups::empty());
        let controller = Self { socket: socket.map_err(failed)?, id: libc::GENL_ID_CTRL as u16 };
        let name = [name.as_bytes(), b"\0"].concat();
        let request = [(libc::CTRL_ATTR_FAMILY_NAME as u16, &name[..])];
        let family = controller.ask(libc::CTRL_CMD_GETFAMILY as u8, &request)?;
        let id = family.require(libc::CTRL_ATTR_FAMILY_ID as u16).map(u16::from_ne_bytes)?;
        Ok(Self { id, ..controller })
    }

    /// Runs a command, and gives its answer, which may be empty.
    fn ask(&self, command: u8, request: &[Attribute<'_>]) -> io::Result<Attributes> {
        Ok(self.exchange(command, NlmF::ACK, request)?.pop().unwrap_or_default())
    }

    /// Runs a command that lists things.
    fn list(&self, command: u8, request: &[Attribute<'_>]) -> io::Result<Vec<Attributes>> {
        self.exchange(command, NlmF::DUMP, request)
    }

    fn exchange(
        &self,
        command: u8,
        flags: NlmF,
        request: &[Attribute<'_>],
    ) -> io::Result<Vec<Attributes>> {
        let attributes = request.iter().map(|&(number, value)| {
            let builder = NlattrBuilder::default().nla_type(AttrType::<u16>::from(number));
            builder.nla_payload(Buffer::from(value)).build().map_err(failed)
        });
        let attributes = attributes.collect::<io::Result<_>>()?;
        let body = GenlmsghdrBuilder::default().cmd(command).version(1).attrs(attributes).build();
        let message = NlmsghdrBuilder::default()
            .nl_type(self.id)
            .nl_flags(NlmF::REQUEST | flags)
            .nl_payload(NlPayload::Payload(body.map_err(failed)?));
        self.socket.send(&message.build().map_err(failed)?).map_err(failed)?;

        let mut answers = Vec::new();
        loop {
            for answer in self.socket.recv::<u16, Genlmsghdr<u8, u16>>().map_err(failed)?.0 {
                let answer = answer.map_err(failed)?;
                match answer.nl_payload() {
                    _ if *answer.nl_type() == u16::from(Nlmsg::Done) => return Ok(answers),
                    NlPayload::Payload(body) => answers.push(Attributes(body.attrs().clone())),
                    NlPayload::Err(error) => {
                        return Err(io::Error::from_raw_os_error(-error.error()));
                    }
                    _ => return Ok(answers),
                }
            }
        }
    }
}

/// The attributes of an answer, or those nested in one attribute.
#[derive(Default)]
struct Attributes(GenlBuffer<u16, Buffer>);

impl Attributes {
    fn parse(bytes: &[u8]) -> Self {
        let parsed = GenlBuffer::from_bytes_with_input(&mut Cursor::new(bytes), bytes.len());
        Self(parsed.unwrap_or_default())
    }

    fn iter(&self) -> impl Iterator<Item = Attribute<'_>> {
        self.0.iter().map(|it| (*it.nla_type().nla_type(), it.nla_payload().as_ref()))
    }

    fn get(&self, wanted: u16) -> Option<&[u8]> {
        self.iter().find(|&(number, _)| number == wanted).map(|(_, value)| value)
    }

    fn u32(&self, number: u16) -> Option<u32> {
        self.require(number).ok().map(u32::from_ne_bytes)
    }

    fn require<const N: usize>(&self, number: u16) -> io::Result<[u8; N]> {
        let value = self.get(number).and_then(|value| value.try_into().ok());
        value.ok_or_else(|| failed(format_args!("the answer lacks attribute {number}")))
    }

    fn text(&self, number: u16) -> Option<String> {
        let text = self.get(number)?.split(|&byte| byte == 0).next()?;
        Some(String::from_utf8_lossy(text).into_owned())
    }

    fn nested(&self, number: u16) -> Self {
        Self::parse(self.get(number).unwrap_or_default())
    }

    /// The entries of a nested list.
    fn entries(&self, number: u16) -> Vec<Self> {
        self.nested(number).iter().map(|(_, entry)| Self::parse(entry)).collect()
    }
}

fn failed(error: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("netlink: {error}"))
}
