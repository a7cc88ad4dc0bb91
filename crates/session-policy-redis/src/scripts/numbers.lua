-- Shared by all scripts. Numbers stay text unless they are compared or summed: a nonce does not fit
-- a double, and Lua prints large numbers inexactly.
-- A local name is found faster than a global one.
local redis, string, tonumber, unpack = redis, string, tonumber, unpack
local NEVER = 253402300799999

local function whole(number)
  -- '%d' is much faster, but on a 32-bit server it holds no more than this.
  if number < 2147483648 then return string.format('%d', number) end
  return string.format('%.0f', number)
end

