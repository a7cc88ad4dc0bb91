-- A touch. The keys are the record and, on one node, its sets. The caller worked those and the expiry
-- out from a header, which it names by its bytes or, if it has read that, by its tag. It gets the
-- record as it was found if there is more for it to do.
local key = KEYS[1]
local header, tag, seen, expires, ttl, note, score, now, keep, gap, enough, created, margin = ...
now, keep, gap = tonumber(now), tonumber(keep), tonumber(gap)
enough, created, margin = tonumber(enough), tonumber(created), tonumber(margin)
local r, value = read(key)
if not r or (r.state ~= 'L' and r.state ~= 'C') then return 'refused', '' end
if r.header ~= header and r.tag ~= tag then return 'refused', value end
if r.holder then return 'held', r.holder end
if now >= tonumber(r.expires) or now < tonumber(r.seen) + gap then return 'refused', '' end

local indexed_until = tonumber(r.note) or 0
if r.note == '' and tonumber(r.seen) == created and r.hold == '0' then
  -- Until its first activity a record's key lives exactly as long as its sets were made to.
  indexed_until = now + redis.call('PTTL', key) - margin
end

if #KEYS == 1 and indexed_until < enough then return 'refused', value end

local member = string.sub(key, -22) .. r.tag
for n = 2, #KEYS do
  local set = KEYS[n]
  if indexed_until < enough then
    add(set, redis.call('PTTL', set), score, member, now, keep)
  elseif redis.call('ZADD', set, 'GT', score, member) == 1 then
    -- The entry was lost, and perhaps the whole set.
    restore_ttl(set, now, keep)
    outlive(set, redis.call('PTTL', set), tonumber(expires), now, keep)
  end
end
write_activity(key, r, seen, expires, ttl, indexed_until < enough and note or whole(indexed_until))
return 'done', #KEYS == 1 and value or ''
