local directory, args = ...

local ids, total, offset = {}, 0, args.offset
for _, name in ipairs(args.indexes) do
  local index = directory .. ':index:' .. name
  local size, room = redis.call('ZCARD', index), args.limit - #ids
  if room > 0 and offset < size then
    for _, id in ipairs(redis.call('ZRANGE', index, offset, offset + room - 1, 'REV')) do
      ids[#ids + 1] = id
    end
  end
  total, offset = total + size, math.max(0, offset - size)
end
return {agent_ids = ids, total = total}
