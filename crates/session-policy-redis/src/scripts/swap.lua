-- The usual merge. If the record is live and is still as the caller read it, its data is swapped for what
-- the caller has worked out. `counts` are the first line from the revision on, which begins at byte 44.
local function swap(key, value, channel, counts, data, new_counts, new_data)
  if not value or string.sub(value, 1, 4) ~= '1 L ' then return false end
  local note = 44 + #counts
  local before = string.sub(value, 44, note - 1) == counts and string.find(value, '\n', note, true)
  -- The revisions alone would not do: after a failover that lost a write, other data can have the same.
  if not before or string.sub(value, before + 1, before + #data) ~= data then return false end
  notify(key, channel)
  local new = new_counts .. string.sub(value, note, before) .. new_data
  if #new_counts + #new_data == #counts + #data then
    redis.call('SETRANGE', key, '43', new)
  else
    local header = string.sub(value, before + #data + 1)
    redis.call('SET', key, string.sub(value, 1, 43) .. new .. header, 'KEEPTTL')
  end
  return true
end

-- The number of keys and of bytes, or nothing if a value is not text.
local function measure(data)
  local keys, bytes = 0, 0
  for name, text in pairs(data) do
    if type(text) ~= 'string' then return nil end
    keys, bytes = keys + 1, bytes + #name + #text
  end
  return keys, bytes
end

local function object(json)
  local ok, decoded = pcall(cjson.decode, json)
  return ok and string.sub(json, 1, 1) == '{' and decoded
end

-- Whether data that cjson has spelt, in a merge that was worked out here, is what the caller read.
local function same(data, read)
  local theirs = object(read)
  if not theirs or measure(theirs) ~= measure(data) then return false end
  for name, text in pairs(theirs) do
    if data[name] ~= text then return false end
  end
  return true
end

