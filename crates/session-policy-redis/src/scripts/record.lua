-- Shared by the scripts on a record, whose form stored.rs describes.
local LINES = '^1 ([PLCE]) (%d+) (%d+) (%S%S%S%S%S%S) (%d+) (%d+) (%d+) (%d+)\n([^\n]*)\n([^\n]*)\n()'

local function increment(counter)
  return whole((tonumber(counter) + 1) % 4294967296)
end

local function fetch(key)
  local value = redis.pcall('GET', key)
  if type(value) ~= 'table' then return value end
  if not string.find(value.err, 'WRONGTYPE', 1, true) then error(value) end
  return '?'
end

-- Gives the record and its value. A garbled one has the state G, and its bytes as header.
local function parse(value)
  if not value then return nil, '' end
  local r, rest = {}, nil
  r.state, r.seen, r.expires, r.tag, r.revision, r.data_revision, r.epoch, r.hold, r.note, r.data, rest =
    string.match(value, LINES)
  local sound = rest and #r.seen == 15 and #r.expires == 15
  if sound and r.state == 'C' then
    r.holder, r.proposal = string.match(r.note, '^(%S%S%S%S%S%S) (.*)$')
    sound = r.holder
  elseif sound and r.state == 'E' then
    r.at, r.nonce, r.replaced, r.reason = string.match(r.note, '^(%d+) (%d+) (%S*) (.*)$')
    sound = r.at
  elseif r.state == 'P' then
    r.holder = r.tag
  end
  if sound then
    r.header = string.sub(value, rest)
    return r, value
  end
  return {
    state = 'G', seen = '000000000000000', expires = whole(NEVER), tag = '......', revision = '0',
    data_revision = '0', epoch = '0', hold = '0', header = value,
  }, value
end

local function read(key)
  return parse(fetch(key))
end

local function encode(r)
  local meta = {'1', r.state, r.seen, r.expires, r.tag, r.revision, r.data_revision, r.epoch, r.hold}
  return table.concat(meta, ' ') .. '\n' .. r.note .. '\n' .. r.data .. '\n' .. r.header
end

-- A `ttl` of '0' is for ever, and none keeps the present one.
local function write(key, value, ttl)
  if not ttl then
    redis.call('SET', key, value, 'KEEPTTL')
  elseif ttl == '0' then
    redis.call('SET', key, value)
  else
    redis.call('SET', key, value, 'PX', ttl)
  end
  return value
end

-- A change never depends on its notice. Where the server refuses notices, instances poll.
local function notify(key, channel)
  redis.pcall('PUBLISH', channel, string.sub(key, -22))
end

