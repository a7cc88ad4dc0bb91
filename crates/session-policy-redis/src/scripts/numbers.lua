-- Shared by all scripts. Numbers stay text unless they are compared or summed: a nonce does not fit
-- a double, and Lua prints large numbers inexactly.
local NEVER = 253402300799999

local function whole(number)
  -- The first is much faster, but a server with 32 bits takes it to mean those.
  if number < 2147483648 then return string.format('%d', number) end
  return string.format('%.0f', number)
end

