-- The size of some indexes laid end to end, then one page of their ids, each index newest first.
local offset, room, reply = tonumber(ARGV[1]), tonumber(ARGV[2]), {0}
for i = 3, #ARGV do
  local index = KEYS[1] .. ':index:' .. ARGV[i]
  local size = redis.call('ZCARD', index)
  reply[1] = reply[1] + size
  if room > 0 and offset < size then
    for _, id in ipairs(redis.call('ZRANGE', index, offset, offset + room - 1, 'REV')) do
      reply[#reply + 1] = id
      room = room - 1
    end
  end
  offset = math.max(0, offset - size)
end
return reply
