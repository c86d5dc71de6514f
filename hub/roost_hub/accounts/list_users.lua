local users, args = ...

local records, last = {}, args.offset + args.limit - 1
for i, login in ipairs(redis.call('ZRANGE', users .. ':order', args.offset, last)) do
  records[i] = redis.call('HGET', users, redis.call('HGET', users .. ':logins', login))
end
return {records = records, total = redis.call('HLEN', users)}
