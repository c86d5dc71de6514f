local used, args = ...

if (tonumber(redis.call('GET', used)) or 0) + args.size > args.quota then
  return {outcome = 'over_quota'}
end
redis.call('INCRBY', used, args.size)
redis.call('EXPIRE', used, args.period_seconds, 'NX')
return {outcome = 'charged'}
