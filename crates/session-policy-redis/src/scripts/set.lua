-- Shared by the scripts on an index's sorted set, whose entries index/entry.rs describes.
local BAND, DAY = 2 ^ 48, 86400000
local MISSING, ENDLESS = -2, -1

-- Makes a set that had `left` to live last for `ttl`, of which '0' is for ever, and never shortens its life.
local function last_for(key, left, ttl)
  if left == ENDLESS then return end
  if ttl == '0' then
    redis.call('PERSIST', key)
  elseif left == MISSING or left < tonumber(ttl) then
    redis.call('PEXPIRE', key, ttl)
  end
end

-- The same until `keep` after `expiry`.
local function outlive(key, left, expiry, now, keep)
  last_for(key, left, expiry + keep >= NEVER and '0' or whole(math.max(expiry - now, 0) + keep))
end

-- Gives a set without a time to live one, unless a member still needs it for ever.
local function restore_ttl(key, now, keep)
  if redis.call('PTTL', key) ~= ENDLESS then return end
  local latest = 0
  for base = 0, BAND, BAND do
    local top = redis.call(
      'ZREVRANGEBYSCORE', key, whole(base + NEVER), whole(base), 'WITHSCORES', 'LIMIT', 0, 1)
    if top[2] then latest = math.max(latest, tonumber(top[2]) - base) end
  end
  outlive(key, MISSING, latest, now, keep)
end

-- Drops some entries from one score to just before another, and says whether there were any.
local function drop(key, from, before)
  local old = redis.call('ZRANGEBYSCORE', key, from, '(' .. before, 'LIMIT', '0', '32')
  return old[1] and redis.call('ZREM', key, unpack(old))
end

-- Drops some entries that expired before `stale`, unless that is zero. Gives the set's time to live.
local function prune(key, now, stale)
  local left = redis.call('PTTL', key)
  if left == MISSING or stale == 0 then return left end
  local pruned
  for base, before in pairs({[0] = stale, [BAND] = stale, [2 * BAND] = now - DAY}) do
    pruned = drop(key, whole(base), whole(base + before)) or pruned
  end
  return pruned and redis.call('PTTL', key) or left
end

-- Adds an entry, or raises its score. Gives 1 if it is new.
local function add(key, left, score, member, now, keep)
  local added = redis.call('ZADD', key, 'GT', score, member)
  outlive(key, left, tonumber(score) % BAND, now, keep)
  return added
end

