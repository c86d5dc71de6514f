-- The state and the text of each of these posts that exists.
--include features/board/slot
local function read_hash(key)
  local flat, fields = redis.call('HGETALL', key), {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

local found = {}
for _, id in ipairs(ARGV) do
  local state = read_hash(key('post', id))
  if state.entry then found[#found + 1] = {cjson.encode(state), revision(state.entry)[2]} end
end
return found
