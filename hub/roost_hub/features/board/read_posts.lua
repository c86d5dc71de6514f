local slot = require('features.board.slot')
local _, args = ...

local function read_hash(key)
  local flat, fields = redis.call('HGETALL', key), {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

local found = {}
for _, id in ipairs(args.ids) do
  local state = read_hash(slot.key('post', id))
  if state.entry then
    local revision = redis.call('XRANGE', slot.key('posts'), state.entry, state.entry)[1]
    found[#found + 1] = {state = state, text = revision[2][2]}
  end
end
return {posts = found}
