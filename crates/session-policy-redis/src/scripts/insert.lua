-- A whole create, on one node. The keys are the record, its sets, and any predecessor. After the named
-- arguments come, for each set, the score below which entries are stale, and then what `finish` takes.
local key = KEYS[1]
local value, ttl, score, member, set_ttl, band, sets = ...

local r = read(key)
if r and r.tag ~= string.sub(member, 23) then
  if r.state == 'P' then return 'held', r.holder end
  return 'refused', ''
end
-- Redis undoes nothing if a script fails halfway, so the record is the last thing to be written.
for n = 1, r and 0 or sets + 0 do
  local set, stale = KEYS[1 + n], select(7 + n, ...)
  local left = redis.call('PTTL', set)
  -- A server that is out of memory refuses this only if the whole batch has written nothing before.
  redis.call('ZADD', set, 'GT', score, member)
  last_for(set, left, set_ttl)
  -- Each band is kept up with by the inserts that add to it.
  if left ~= MISSING and stale ~= '' then drop(set, band, stale) end
end
local predecessor = KEYS[2 + sets]
local tombstone = predecessor and finish(predecessor, select(8 + sets, ...))[2]
if not r then write(key, value, ttl) end
return 'done', tombstone or ''
