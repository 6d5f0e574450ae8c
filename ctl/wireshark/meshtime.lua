-- Decodes meshtime's frames in Wireshark and tshark, on every link.
--
-- Copy this file to ~/.local/lib/wireshark/plugins/, or try it with
--     tshark -X lua_script:meshtime.lua -r CAPTURE -O meshtime
-- docs/frames.md gives the format. Tags are not checked, as that takes the key.

local meshtime = Proto("meshtime", "meshtime")

local MAGIC, VERSION = 0x6d74, 1
local HEADER_LEN, TAG_LEN = 34, 8
local ETHER_TYPE, UDP_PORT, WPAN_DISPATCH = 0x88b5, 4790, 0x3f
local OUI, VENDOR_TYPE = 0x026d74, 1

local ALGORITHMS = { "tsf", "atsp", "asp", "leader", "cricket", "grasshopper", "chorus" }
local STATES = { [0] = "listening", "alone", "synchronized", "holdover" }

-- A layout is a list of parts. Each part lies at a byte offset, and has a filter name.

local fields = {}

-- Filters that were written for release 0.1 keep working, through hidden fields of their names.
local EARLIER_NAMES = {
    { "^announce%.heartbeat$", "standing.pulse" },
    { "^announce%.stamp_epoch$", "standing.epoch" },
    { "^announce%.", "standing." },
    { "^stamp%.", "sighting." },
    { "^conflict%.", "dissent." },
}

local function part(at, len, name, value, make, ...)
    local made = { at = at, len = len, value = value, field = make("meshtime." .. name, ...) }
    fields[#fields + 1] = made.field
    for _, renamed in ipairs(EARLIER_NAMES) do
        local earlier, found = name:gsub(renamed[1], renamed[2])
        if found > 0 and not made.alias then
            made.alias = make("meshtime." .. earlier, ...)
            fields[#fields + 1] = made.alias
        end
    end
    return made
end

local function unsigned(at, len, name, label, names, mask)
    local make = ({ ProtoField.uint8, ProtoField.uint16, ProtoField.uint24, ProtoField.uint32 })[len]
    return part(at, len, name, nil, make, label, base.DEC, names, mask)
end

local function flag(at, name, label, mask)
    return unsigned(at, 1, name, label, { [0] = "no", "yes" }, mask)
end

local function id(at, len, name, label, mask)
    local make = len == 2 and ProtoField.uint16 or ProtoField.uint32
    return part(at, len, name, nil, make, label, base.HEX, nil, mask)
end

local function nanos(at, len, name, label, value)
    local make = len == 4 and not value and ProtoField.int32 or ProtoField.int64
    return part(at, len, name, value, make, label .. " (ns)")
end

local function real(at, len, name, label, value)
    return part(at, len, name, value, ProtoField.double, label)
end

local function bytes(at, len, name, label)
    return part(at, len, name, nil, ProtoField.bytes, label)
end

local function text(name, label)
    return part(0, 0, name, function(range) return range:string(ENC_UTF_8) end, ProtoField.string, label)
end

local function ppm(range) return range:int() / 2 ^ 36 * 1e6 end
local function ticks(range) return Int64(range(0, 2):int()) * 2 ^ 48 + Int64(range(2, 4):uint()) * 2 ^ 16 end

local version = unsigned(2, 1, "version", "Version")
local header = {
    unsigned(3, 1, "key_id", "Key id"),
    id(4, 4, "network", "Network"),
    id(8, 4, "node", "Node"),
    id(12, 4, "session", "Session"),
    unsigned(16, 4, "sequence", "Sequence number"),
    id(20, 4, "timeline", "Timeline"),
    nanos(24, 8, "time", "Network time"),
    unsigned(32, 1, "algorithm", "Algorithm", ALGORITHMS),
    unsigned(33, 1, "state", "State", STATES),
}
local tag = bytes(0, TAG_LEN, "tag", "Tag")

-- Each kind of field: its name, and the layout that it starts with. After that may come a layout
-- that later releases add, one that repeats, or a function that gives the part for all the rest,
-- by its length.
local name_piece, padding = text("name.piece", "Piece"), bytes(0, 0, "padding", "Zeros")
local addresses = {
    [4] = part(0, 4, "member.ipv4", nil, ProtoField.ipv4, "Address"),
    [16] = part(0, 16, "member.ipv6", nil, ProtoField.ipv6, "Address"),
}
local caller, serial = id(0, 4, "call.caller", "Caller"), unsigned(4, 2, "call.serial", "Serial number")
local call_hops, member_name = unsigned(6, 1, "call.hops", "Hops from the caller"), text("named.name", "Name")
local cue_body, pieces = bytes(0, 0, "cue.body", "Instant and name"), bytes(0, 0, "replies.pieces", "Pieces")
local KINDS = {
    [1] = { "challenges", each = { bytes(0, 6, "challenge", "Challenged frame") } },
    [2] = { "answers", each = { bytes(0, 6, "answer", "Answered frame") } },
    [3] = { "name", start = {
        unsigned(0, 1, "name.length", "Length of the whole name"),
        unsigned(1, 1, "name.start", "Start of this piece"),
    }, rest = function() return name_piece end },
    [4] = { "padding", rest = function() return padding end },
    [5] = { "exchange", start = {
        flag(0, "exchange.answer", "Answer", 0x01),
        flag(0, "exchange.doubted", "The request may have been a recording", 0x02),
        flag(0, "exchange.addressed", "Addressee known", 0x04),
        id(1, 4, "exchange.addressee", "Addressee"),
        bytes(5, 6, "exchange.quote", "Quoted frame"),
    } },
    [6] = { "member", start = {
        id(0, 4, "member.node", "Node"),
        unsigned(4, 2, "member.port", "Port"),
    }, rest = function(len) return addresses[len] end },
    [7] = { "witness", start = {
        unsigned(0, 1, "witness.stamp_epoch", "Epoch of the stamp clock", nil, 0xf0),
        flag(0, "witness.has_epoch", "Epoch known", 0x02),
        flag(0, "witness.has_bound", "Bound known", 0x01),
        nanos(1, 8, "witness.stamp_clock", "Stamp clock"),
        nanos(9, 8, "witness.bound", "Error bound"),
        id(17, 4, "witness.epoch", "Epoch"),
    } },
    [16] = { "beacon" },
    [17] = { "adoptions", start = { unsigned(0, 4, "adoptions", "Timestamps adopted") } },
    [18] = { "reference" },
    [19] = { "reference_arrival", start = {
        bytes(0, 4, "arrival.reference", "Reference packet"),
        nanos(4, 8, "arrival.time", "Network time"),
        nanos(12, 8, "arrival.raw", "Oscillator"),
        real(20, 4, "arrival.slope", "Slope (ppm)", ppm),
        id(24, 4, "arrival.source", "Source of the rate"),
        unsigned(28, 1, "arrival.hops", "Hops"),
    } },
    [32] = { "announce", start = {
        unsigned(0, 4, "announce.term", "Term"),
        id(4, 4, "announce.reference", "Reference"),
        unsigned(8, 2, "announce.heartbeat", "Heartbeat"),
        unsigned(10, 1, "announce.hops", "Hops"),
        id(11, 2, "announce.parent", "Parent"),
        unsigned(13, 1, "announce.stamp_epoch", "Epoch of the stamp clock", nil, 0xf0),
        flag(13, "announce.wants_frames", "Wants more frames", 0x08),
        unsigned(13, 1, "announce.source", "Source", { [0] = "oscillator", "neighbor", "UTC" }, 0x06),
        flag(13, "announce.exact", "Exact send", 0x01),
        nanos(14, 8, "announce.stamp_clock", "Stamp clock"),
        nanos(22, 4, "announce.lead", "Estimate less the header's time"),
        real(26, 4, "announce.slope", "Slope (ppm)", ppm),
        real(30, 2, "announce.sigma", "Deviation (ns)",
            function(range) return math.floor(2 ^ (range:bitfield(0, 12) / 128)) end),
        real(31, 2, "announce.slope_sigma", "Deviation of the slope (ppm)",
            function(range) return 2 ^ (range:bitfield(4, 12) / 128) / 1e6 end),
        real(33, 1, "announce.reference_sigma", "Deviation of the reference's host (ns)",
            function(range) return math.floor(2 ^ (range:uint() / 8)) end),
    } },
    [33] = { "stamps", each = {
        id(0, 4, "stamp.frame", "Frame", 0xfffffffc),
        unsigned(3, 1, "stamp.quality", "Stamp", { [0] = "precise", "late", "early", "wired" }, 0x03),
        nanos(4, 4, "stamp.age", "Age", function(range) return Int64(range:uint()) * 2 end),
    } },
    [34] = { "service", start = {
        flag(0, "service.polling", "Request of a client", 0x20),
        flag(0, "service.full", "Takes no more clients", 0x10),
        real(0, 2, "service.noise", "Noise in the deviation (ns)",
            function(range) return math.floor(2 ^ (range:bitfield(4, 12) / 128)) end),
        unsigned(2, 1, "service.allowance", "Answers to each client in 16 s"),
    } },
    [48] = { "slot_claim", start = {
        unsigned(0, 2, "claim.slots", "Slots", nil, 0xfff0),
        unsigned(1, 2, "claim.slot", "Slot", nil, 0x0fff),
        unsigned(3, 1, "claim.tenure", "Tenure", { [0] = "none", "new", "settled", "preassigned" }, 0xc0),
        unsigned(3, 3, "claim.length", "Slot length (us)", nil, 0x3fffff),
    } },
    [49] = { "slot_holders", start = {
        unsigned(0, 2, "holders.first", "First slot", nil, 0xfff0),
        unsigned(1, 2, "holders.last", "Last slot", nil, 0x0fff),
    }, each = {
        unsigned(0, 2, "holder.slot", "Slot", nil, 0xfff0),
        id(0, 4, "holder.node", "End of the holder's name", 0x000fffff),
    } },
    [50] = { "central_pulse" },
    [64] = { "utc_label", start = {
        unsigned(0, 1, "utc.basis", "Basis", { [0] = "found", "set", "resigned", "anchor" }),
        id(1, 4, "utc.source", "Source"),
        nanos(5, 6, "utc.issued", "Issued", ticks),
        nanos(11, 8, "utc.offset", "UTC less network time"),
        real(19, 4, "utc.rate", "Rate (ppm)", ppm),
    }, later = {
        flag(0, "utc.old", "A member with this date has run for five minutes", 0x01),
        flag(0, "utc.met", "The sender has shared its date", 0x02),
        flag(0, "utc.correcting", "The sender's date is being corrected", 0x04),
        flag(0, "utc.approved", "A person has stated or accepted it", 0x08),
    } },
    [65] = { "utc_anchor_conflict", start = {
        id(0, 4, "conflict.anchor", "Anchor"),
        nanos(4, 6, "conflict.issued", "Issued", ticks),
        nanos(10, 8, "conflict.difference", "Its clock less the network's UTC"),
    } },
    [66] = { "utc_refused_date", start = {
        id(0, 4, "refused.source", "Source"),
        nanos(4, 6, "refused.issued", "Refused at", ticks),
        nanos(10, 8, "refused.difference", "That date less the network's"),
        unsigned(18, 1, "refused.objection", "Objection", { [0] = "outweighed", "implausible", "restored" }),
    } },
    [67] = { "utc_course", start = {
        nanos(0, 8, "course.offset", "The label's UTC less network time"),
        nanos(8, 8, "course.lead", "Shared lead on the label"),
        real(16, 2, "course.rate", "Rate of that lead (ppm)", function(range) return range:int() / 64 end),
        nanos(18, 4, "course.own_lead", "The sender's further lead",
            function(range) return Int64(range:int()) * 1000 end),
    } },
    [68] = { "utc_request" },
    [80] = { "census", start = { caller, serial, call_hops, unsigned(7, 1, "census.left", "Seconds left") } },
    [81] = { "cue", start = { caller, serial, call_hops }, rest = function() return cue_body end },
    [82] = { "wanted", each = { id(0, 4, "wanted", "Neighbor that lacks the call") } },
    [83] = { "replies", start = { id(0, 4, "replies.to", "Next hop") }, rest = function() return pieces end },
    [84] = { "receipts", each = {
        id(0, 4, "receipt.member", "Member"),
        unsigned(4, 1, "receipt.piece", "Piece", nil, 0x0f),
        unsigned(5, 1, "receipt.kind", "Kind",
            { [0] = "answer", "heard since", "heard before", "key refused" }, 0xc0),
    } },
    [85] = { "roster", each = {
        id(0, 4, "roster.member", "Member"),
        unsigned(4, 2, "roster.silence", "Seconds since it was heard"),
    } },
    [86] = { "member_name", start = { id(0, 4, "named.member", "Member") },
        rest = function() return member_name end },
}

local kind_names = {}
for number, kind in pairs(KINDS) do kind_names[number] = kind[1] end
local kind_part = unsigned(0, 1, "field", "Field", kind_names)
local unread = bytes(0, 0, "unread", "Bytes of a later release")
meshtime.fields = fields

local damaged = ProtoExpert.new("meshtime.damaged", "Cut short or damaged",
    expert.group.MALFORMED, expert.severity.ERROR)
local newer = ProtoExpert.new("meshtime.newer", "In the format of a later release",
    expert.group.UNDECODED, expert.severity.NOTE)
meshtime.experts = { damaged, newer }

local function length_of(layout)
    local len = 0
    for _, each in ipairs(layout) do len = math.max(len, each.at + each.len) end
    return len
end

local function add_part(tree, each, range)
    local function add(field)
        return each.value and tree:add(field, range, each.value(range)) or tree:add(field, range)
    end
    add(each.field)
    if each.alias then add(each.alias):set_hidden() end
end

local function add_layout(tree, layout, range, offset)
    for _, each in ipairs(layout) do add_part(tree, each, range(offset + each.at, each.len)) end
    return offset + length_of(layout)
end

-- `range` is a whole field: its kind, its length and its value.
local function add_field(tree, range)
    local number = range(0, 1):uint()
    local kind = KINDS[number] or {}
    local item = tree:add(kind_part.field, range, number)
    if 2 + length_of(kind.start or {}) > range:len() then
        item:add_proto_expert_info(damaged)
        return
    end
    local at = add_layout(item, kind.start or {}, range, 2)
    if kind.later and at + length_of(kind.later) <= range:len() then
        at = add_layout(item, kind.later, range, at)
    end
    while kind.each and at + length_of(kind.each) <= range:len() do
        at = add_layout(item, kind.each, range, at)
    end
    local left = range:len() - at
    if left > 0 then add_part(item, kind.rest and kind.rest(left) or unread, range(at, left)) end
end

-- Decodes `len` bytes of `buffer` from `offset` on. Gives false unless they are a payload of ours.
local function add_payload(buffer, offset, len, pinfo, root)
    len = math.min(len, buffer:len() - offset)
    if len < 3 or buffer(offset, 2):uint() ~= MAGIC then return false end
    local payload = buffer(offset, len)
    local tree = root:add(meshtime, payload)
    pinfo.cols.protocol = "meshtime"
    add_layout(tree, { version }, payload, 0)
    if payload(2, 1):uint() ~= VERSION then
        tree:add_proto_expert_info(newer)
        return true
    elseif len < HEADER_LEN + TAG_LEN then
        tree:add_proto_expert_info(damaged)
        return true
    end

    local at = add_layout(tree, header, payload, 0)
    local summary = string.format("node %08x, %s, %s, %.6f s", payload(8, 4):uint(),
        ALGORITHMS[payload(32, 1):uint()] or "unknown algorithm",
        STATES[payload(33, 1):uint()] or "unknown state", payload(24, 8):int64():tonumber() / 1e9)
    tree:append_text(", " .. summary)
    pinfo.cols.info = summary
    while at < len - TAG_LEN do
        local field_len = 2 + payload(at + 1, 1):uint()
        if at + field_len > len - TAG_LEN then
            tree:add_proto_expert_info(damaged)
            break
        end
        add_field(tree, payload(at, field_len))
        at = at + field_len
    end
    add_layout(tree, { tag }, payload, len - TAG_LEN)
    return true
end

-- A dissector for a payload that follows the byte `mark`.
local function after(mark)
    return function(buffer, pinfo, root)
        return buffer:len() > 0 and buffer(0, 1):uint() == mark
            and add_payload(buffer, 1, buffer:len(), pinfo, root)
    end
end

-- UDP carries the bare payload, on any port.
function meshtime.dissector(buffer, pinfo, root)
    return add_payload(buffer, 0, buffer:len(), pinfo, root) and buffer:len() or 0
end
DissectorTable.get("udp.port"):add(UDP_PORT, meshtime)
meshtime:register_heuristic("udp", function(buffer, pinfo, root)
    return buffer:len() >= HEADER_LEN + TAG_LEN and buffer(2, 1):uint() == VERSION
        and add_payload(buffer, 0, buffer:len(), pinfo, root)
end)

local ether = Proto("meshtime_ether", "meshtime over Ethernet")
function ether.dissector(buffer, pinfo, root)
    local ours = buffer:len() > 2 and add_payload(buffer, 2, buffer(0, 2):uint(), pinfo, root)
    return ours and buffer:len() or 0
end
DissectorTable.get("ethertype"):add(ETHER_TYPE, ether)

local wpan = Proto("meshtime_wpan", "meshtime over 802.15.4")
wpan:register_heuristic("wpan", after(WPAN_DISPATCH))

local action = Proto("meshtime_action", "meshtime in an 802.11 action frame")
function action.dissector(buffer, pinfo, root)
    return after(VENDOR_TYPE)(buffer, pinfo, root) and buffer:len() or 0
end
DissectorTable.get("wlan.action.vendor_specific"):add(OUI, action)

-- Wireshark has no table for a beacon's vendor elements, so they are looked at afterwards.
local beacon = Proto("meshtime_beacon", "meshtime in an 802.11 beacon")
local element_ouis, element_data = Field.new("wlan.tag.oui"), Field.new("wlan.tag.vendor.data")
function beacon.dissector(_, pinfo, root)
    for _, oui in ipairs({ element_ouis() }) do
        for _, data in ipairs(oui.value == OUI and { element_data() } or {}) do
            if data.offset == oui.offset + oui.len then after(VENDOR_TYPE)(data.range:tvb(), pinfo, root) end
        end
    end
end
register_postdissector(beacon)
