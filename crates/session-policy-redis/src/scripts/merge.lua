local key = KEYS[1]
local channel, wanted, counts, old, new_counts, new = ...
local value = fetch(key)
if counts and swap(key, value, channel, counts, old, new_counts, new) then return 'done', '' end

local epoch, max_keys, max_bytes, changes = string.match(wanted, '^%[(%d+),(%d+),(%d+),(.*)%]$')
local r = parse(value)
if not r or (r.state ~= 'L' and r.state ~= 'C') or r.epoch ~= epoch then return 'refused', '' end
if r.holder then return 'held', r.holder end
local data = r.data == '' and {} or object(r.data)
local sound, before
if data then sound, before = measure(data) end
if not sound then return 'refused', '' end
-- This puts the caller's spelling back, so that the next merge is a plain swap again.
if counts and same(data, old) and swap(key, value, channel, counts, r.data .. '\n', new_counts, new) then
  return 'done', ''
end
local header = string.find(r.header, '^[12]') and object(string.sub(r.header, 2))
if not (header and header.digest) then return 'refused', '' end

for name, text in pairs(cjson.decode(changes)) do
  data[name] = text ~= cjson.null and text or nil
end
local keys, bytes = measure(data)
if keys > tonumber(max_keys) or bytes > math.max(tonumber(max_bytes), before) then
  return 'large', ''
end
r.data, r.data_revision = keys > 0 and cjson.encode(data) or '', increment(r.data_revision)
notify(key, channel)
write(key, encode(r))
return 'done', ''
