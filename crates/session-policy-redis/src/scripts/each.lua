-- Calls `one` for each part of a batch, and gives all their words and values. ARGV has for each part the
-- number of its keys, the number of its arguments, and those arguments.
local KEYS, ARGV, replies, key, at = KEYS, ARGV, {}, 1, 1
while ARGV[at] do
  local keys_end, arguments_end = key + ARGV[at], at + 2 + ARGV[at + 1]
  local keys = {unpack(KEYS, key, keys_end - 1)}
  if at == 1 and not ARGV[arguments_end] then return {one(keys, unpack(ARGV, 3))} end
  -- A part that fails does not stop the others. Its caller runs it alone, and so learns why.
  local ran, word, value = pcall(one, keys, unpack(ARGV, at + 2, arguments_end - 1))
  replies[#replies + 1] = ran and word or 'failed'
  replies[#replies + 1] = ran and value or ''
  key, at = keys_end, arguments_end
end
return replies
